"""The next feeds: what a policy would do now, had it seen the log, as far as that is safe."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rawmill_gym.benchmark.policies.finding import Contestant, find_contestant
from rawmill_gym.envs.making import make_batch
from rawmill_gym.plantdata.advising import safeguards
from rawmill_gym.plantdata.advising.alumina import AluminaForecast, forecast_am
from rawmill_gym.plantdata.advising.habits import check_feed_timing
from rawmill_gym.plantdata.advising.moves import Moves, cap_warnings, limit_moves
from rawmill_gym.plantdata.advising.plant import Plant
from rawmill_gym.plantdata.advising.replay import replay
from rawmill_gym.plantdata.advising.slips import without_slips
from rawmill_gym.plantdata.advising.trial import check_action_mode, check_policy
from rawmill_gym.plantdata.assessment import silo_deviations
from rawmill_gym.plantdata.every_feeder import find_feeder, with_feeders_of
from rawmill_gym.plantdata.feed_limits import are_held
from rawmill_gym.plantdata.log import Log, Note
from rawmill_gym.process.specification import FEEDS, Specification
from rawmill_gym.process.twin import AnyTwin
from rawmill_gym.support.errors import InputError, check_number, check_pair
from rawmill_gym.support.files import write_document
from rawmill_gym.support.types import Array, Pair, PathLike

MOST_REPLAYED = 2000
_ADAPTIVE = ("mpc-adaptive", "apg-fleet")
_ADAPTING = "No twin was given. The policy adapts to this log, given an additive that lowers SM."
_NO_TWIN = (
    "No twin was given, so the policy assumes the simulated mill's gains, with an additive that "
    "lowers SM. With too little log for a twin, --policy mpc-adaptive finds the gains as it goes; "
    "so does apg-fleet, which steadies the silo by far larger moves."
)
_WITH_WRAPPERS = (
    "write a function that applies its wrappers to an observation and calls the model, and give "
    "that as the policy, in the form file.py:name."
)


@dataclass(frozen=True)
class Advice:
    """What to set after the last row of the `log`.

    Attributes:
        am: None if the log has no AM.
        warnings: what the reader must know before setting the feeds. `notes` say the rest.
    """

    log: Log
    policy: str
    specification: Specification
    moves: Moves
    am: AluminaForecast | None
    notes: tuple[Note, ...]
    warnings: tuple[Note, ...]

    @property
    def next_feeds(self) -> Array:
        """The specification's feeds, in %."""
        return np.asarray(self.log.feeds)[-1] + self.moves.advised

    def next_shares(self, decimals: int) -> Array:
        """The moves' `shares`, rounded. The largest other feeder keeps their sum at 100."""
        shares = self.moves.shares.round(decimals)
        if len(shares):
            is_other = [
                *(each.part_of not in self.log.feed_keys for each in self.log.feeders),
                True,
            ]
            shares[np.argmax(np.where(is_other, shares, -1))] += 100 - shares.sum()
        return shares.round(decimals)

    def save(self, path: PathLike) -> None:
        """Write it as JSON."""

        def by_feed(values: Array) -> dict[str, Any]:
            return dict(zip(self.specification.feeds, values.tolist(), strict=True))

        headings = [each.heading for each in self.log.feeders]
        totals = by_feed(self.next_feeds.round(4))
        if self.log.holds_am:
            roles = np.array([*(each.role for each in self.log.feeders), "other"])
            totals = {r: round(float(self.moves.shares[roles == r].sum()), 4) for r in FEEDS}
        body = totals | {
            "policy": self.policy,
            "after": self.log.moment(-1),
            "feeds": dict(zip(headings, self.next_shares(4)[:-1].tolist(), strict=True)),
            "max_move": by_feed(self.moves.limits),
            "capped": by_feed(self.moves.capped),
            "am": self.am and {key: round(value, 4) for key, value in self.am._asdict().items()},
            "warnings": [note.text for note in self.warnings],
            "notes": [note._asdict() for note in self.notes],
        }
        write_document(path, "advice", 1, body)


class Adviser:
    """A policy on a plant. It keeps nothing of one log for the next.

    Args:
        max_move: the largest move of limestone and of additive, in %.
        max_moves: that of any feeders, by heading.
        keywords: the env's `action_mode` and `history`; None leaves the policy's own.
    """

    def __init__(
        self,
        policy_name: str,
        plant: Plant,
        max_move: Pair | None = None,
        max_moves: Sequence[tuple[str, float]] = (),
        **keywords: Any,
    ) -> None:
        self._name, self._plant = policy_name, plant
        pair = check_pair("--max-move", max_move, high=100, positive=True) if max_move else ()
        feeds = plant.scenario.specification.feeds
        self._max_move = {
            find_feeder(name, feeds, flag): check_number(flag, size, high=100, positive=True)
            for flag, sizes in (
                ("--max-move", zip(FEEDS, pair, strict=False)),
                ("--max-move-of", max_moves),
            )
            for name, size in sizes
        }
        self._given = {name: value for name, value in keywords.items() if value is not None}
        self._contestant, self._keywords = _find_policy(policy_name, self._given, plant)
        self._mode_notes: list[Note] = []
        self._periods_tried: set[float] = set()

    @property
    def reading(self) -> Any:
        """How the twin's own sheet was read. Of an older twin's, only the period is known."""
        twin, sheet = self._plant.scenario, self._plant.sheet
        period = {"sample_hours": twin.sample_hours} if isinstance(twin, AnyTwin) else None
        return sheet.reading if sheet else period

    def advise(self, log: Log) -> Advice:
        """Replay the log since its last stop through the policy, and limit its next move."""
        plant, specification = self._plant, self._plant.scenario.specification
        if not specification.is_study:
            log = with_feeders_of(log, specification)
        if log.last_row_fault:
            raise InputError(
                f"No advice, as the last sample of {log.name} is unusable: {log.last_row_fault}. "
                "Keep the feeds as they are, and correct the row or wait for the next sample."
            )
        safeguards.check_sheet_fits(log, plant)
        safeguards.check_not_frozen(log, plant)
        recent, slips = without_slips(log.select(slice(-MOST_REPLAYED, None)), plant)
        safeguards.check_feeds_within_limits(recent, plant)
        safeguards.check_same_mix(recent, plant)
        safeguards.check_same_aims(recent, plant)
        warnings = check_feed_timing(recent, plant)
        keywords = self._keywords | {"sample_hours": log.sample_hours}
        if not plant.is_known or log.sample_hours not in self._periods_tried:
            if self._contestant.kind == "own" and "action_mode" not in keywords:
                self._mode_notes = check_action_mode(self._name, self._contestant, keywords, plant)
            check_policy(self._name, self._contestant, keywords, plant, log)
            self._periods_tried.add(log.sample_hours)

        asked, notes = self._replay(recent, keywords)
        moves = limit_moves(recent, plant, asked, self._max_move)
        doubts = () if plant.sheet else plant.aims.doubts(recent, specification).values()
        warnings += cap_warnings(log, moves)
        if self._contestant.kind == "own" and self._contestant.doubts:
            text = f"Warning: {self._name} may have been trained on another period, or under "
            warnings.append(Note(f"{text}wrappers. If it needs any, {_WITH_WRAPPERS}"))
        am = forecast_am(recent, plant, moves.advised)
        every_note = (*log.notes, *slips, *doubts, *self._mode_notes, *notes)
        return Advice(recent, self._name, specification, moves, am, every_note, tuple(warnings))

    def _replay(self, log: Log, keywords: dict[str, Any]) -> tuple[Array, list[Note]]:
        """The move that the policy asks for, within the feeds' limits."""
        envs = make_batch("RawMill-v0", 1, **keywords)
        policy, interface = self._contestant.makers[0](envs), envs.settings.interface
        specification, grid = interface.specification, log.regular()
        run = grid.select(slice(max(grid.run_starts[-1], len(grid) - MOST_REPLAYED), None))
        silo = silo_deviations(grid, specification)[np.append(0, np.cumsum(grid.analysed))]
        feeds = np.asarray(run.feeds)
        requested, state = replay(policy, interface, run.moduli, feeds, silo[-len(run) - 1 :])
        asked = requested[-1].clip(specification.feed_low, specification.feed_high) - feeds[-1]
        asked[are_held(specification)] = 0

        notes = []
        if not isinstance(self._plant.scenario, AnyTwin):
            notes.append(_ADAPTING if self._name in _ADAPTIVE else _NO_TWIN)
        if interface.observe:
            hours = specification.silo_hours
            notes.append(f"The policy sees a modelled silo of {hours:g} h (--silo-hours).")
        if np.allclose(asked, 0, atol=1e-4) and len(run) < 12:
            notes.append(f"The mill started {len(run)} sample(s) ago; the policy may be waiting.")
        if np.any(getattr(state, "failed_solves", 0)):
            notes.append("The policy's solver failed during the replay; there it held the feeds.")
        return asked, [*map(Note, notes)]


def _find_policy(
    name: str, given: dict[str, Any], plant: Plant
) -> tuple[Contestant, dict[str, Any]]:
    """The policy, and the keywords of an env that shows the silo only if the policy needs it."""
    refusals = []
    for observe in ([], ["silo"]):
        shown = given | {"scenario": plant.scenario, "observe": observe}
        try:
            contestant = find_contestant(name, make_batch("RawMill-v0", 1, **shown).settings, given)
            if contestant.kind == "privileged":
                raise InputError(f"{name} needs the simulator's hidden state, which no log holds.")
            contestant.makers[0](make_batch("RawMill-v0", 1, **contestant.keywords | shown))
            return contestant, contestant.keywords | shown
        except InputError as refusal:
            refusals.append(refusal)
    # A benchmark can be given wrappers, but a replay has no env to wrap.
    cause = re.split(r"(?<=[.?]) (?=[^.?]*wrappers=)", str(refusals[0]))[0]
    if cause != str(refusals[0]) or "trained under" in cause:
        raise InputError(f"{cause} Advice takes no wrappers. If it needs any, {_WITH_WRAPPERS}")
    raise refusals[0]
