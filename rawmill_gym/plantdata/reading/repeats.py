"""Values that are no new measurement: held or interpolated by a historian, frozen or copied."""

import numpy as np

from rawmill_gym.support.types import Array, Mask

FEWEST_CHANGES = 10
_FEWEST_FROZEN = 3
_MEDIAN_DEVIATIONS = 0.6745  # the median size of a normal variable
_CAUTION = 0.54  # of the usual change, where a verdict takes rows out of a log for good
_LEAST_CHANCE_OF_LAST = 0.002
_JITTER = 2e-5  # of a value, as a historian stores it
_SHORTEST_FORM, _FURTHEST_COPY = 8, 50  # rows


def resolution(values: Array) -> float:
    """The last decimal place that nearly all of the values are rounded to."""
    known = values[np.isfinite(values)][-2000:]
    for decimals in range(6):
        if np.sum(abs(known - known.round(decimals)) > 1e-9) <= 0.1 * len(known):
            return 10.0**-decimals
    return 1e-6


def usual_change(values: Array, fewest: int = FEWEST_CHANGES) -> float | None:
    """A robust standard deviation of the changes that are not 0, if there are the `fewest`."""
    changes = abs(np.diff(values))
    changes = changes[changes > 1e-9]
    return float(np.median(changes)) / _MEDIAN_DEVIATIONS if len(changes) >= fewest else None


def fresh_results(hours: Array, analyses: Array) -> Array | None:
    """On a grid that is faster than the laboratory, the places of new results; otherwise None.

    `analyses` is (rows, quantities) with the lime modulus first. Between results the grid either
    holds the last one, is blank, or has a filler such as 0 or -999.
    """
    timed = np.flatnonzero(np.isfinite(hours))
    timed = timed[np.argsort(hours[timed], kind="stable")]
    known = timed[analyses[timed, 0] > 0]
    known = known[np.diff(hours[known], append=np.inf) > 0]
    if len(known) < 2:
        return None
    grid = float(np.median(np.diff(np.unique(hours[timed]))))
    changes = abs(np.diff(analyses[known], axis=0)) > _JITTER * analyses[known[1:]]
    starts = np.flatnonzero(np.append(True, changes[:, 0]))
    holds = np.diff(starts)
    holds = holds[len(holds) > 1 :]
    # A grid of means has one row of mixed value at each change.
    share = 0.45 if grid < 0.4 and np.mean(~changes.any(axis=1)) > 0.6 else 0.8
    if len(starts) > (1 if grid < 0.4 else 3) and np.mean(holds > 1) >= share:
        period = np.percentile(np.diff(hours[known[starts]]), 50 if share == 0.8 else 75)
        fresh = known[np.append(True, changes.any(axis=1))]
        if len(fresh) < 0.7 * len(known):  # one result may reach its columns a step apart
            is_last = np.diff(hours[fresh], append=np.inf) > 0.35 * period
            return fresh[is_last]
    rows_apart = np.percentile(np.diff(hours[known]), 25) / grid
    is_clear = len(known) > 4 or (grid < 0.75 and rows_apart > 2.5)
    return known if is_clear and rows_apart > 1.7 else None


def is_interpolated(hours: Array, values: Array) -> bool:
    """Whether most values lie on the straight line between their neighbours."""
    known = np.flatnonzero(np.isfinite(hours + values))
    line, step = values[known[np.argsort(hours[known])]], resolution(values)
    if len(line) < 24:
        return False
    is_sloped = abs(line[2:] - line[:-2]) > 6 * step
    is_straight = abs(np.diff(line, 2)) < 2.01 * step
    bends = ~is_straight & is_sloped
    return bool(
        is_sloped.mean() > 0.3
        and is_straight[is_sloped].mean() > 0.45
        and bends.any()
        and np.median(abs(np.diff(line, 2))[bends]) > 6 * step
    )


def are_frozen(moduli: Array) -> Mask:
    """Which rows repeat the result before them, in a streak that chance does not explain.

    A streak counts if it is rarer than 1 in 10,000 for both moduli, or 1 in 10 million for one.
    """
    known = np.flatnonzero(np.isfinite(moduli[:, 0]))
    same, chances = np.diff(moduli[known], axis=0) == 0, _chances(moduli[known])
    both = 0.04 if same.all() else 0.9 if min(chances) >= 0.5 else np.prod(chances)
    tests = [(same.all(axis=1), both, 1e-4)]
    tests += [(same[:, i], 0.95 if c >= 0.5 else c, 1e-7) for i, c in enumerate(chances) if c < 1]
    frozen = np.zeros(len(moduli), dtype=bool)
    for repeats, chance, rare in tests:
        lengths = streak_lengths(repeats)
        frozen[known[1:]] |= (lengths >= _FEWEST_FROZEN - 1) & (chance**lengths < rare)
    return frozen


def frozen_at_end(moduli: Array, am: Array | None, modelled: Array | None) -> dict[int, int]:
    """If the last results repeat more than chance allows: by modulus, how many are identical.

    This is stricter than `are_frozen`, since a refusal of advice costs only one move. The
    `modelled` usual changes stand in where the results, (samples, moduli), are too few.
    """
    chance, frozen = 1.0, {}
    for index, values in enumerate(moduli.T):
        repeats = int(np.argmax(np.append(values[::-1] != values[-1], True))) - 1
        earlier = values[: len(values) - repeats]
        usual = usual_change(earlier) or (None if modelled is None else modelled[index])
        if repeats and usual:
            chance *= _chance_of_repeat(earlier, usual) ** repeats
            frozen[index] = repeats + 1
    if len(frozen) == moduli.shape[1] and am is not None:
        repeats = min(frozen.values()) - 1
        earlier = am[:-repeats][np.isfinite(am[:-repeats])]
        if (am[-repeats - 1 :] == am[-1]).all() and (usual := usual_change(earlier, 3)):
            held = float(np.mean(np.diff(earlier) == 0))  # some plants analyse AM seldom
            chance *= max(_chance_of_repeat(earlier, usual), held) ** repeats
    return frozen if chance < _LEAST_CHANCE_OF_LAST else {}


def are_copied(moduli: Array) -> Mask:
    """Which rows repeat a run of earlier results, as where yesterday's form was used again.

    A run counts if chance would put one such into fewer than 1 in 1,000 logs of this length.
    """
    known = np.flatnonzero(np.isfinite(moduli[:, 0]))
    known = known[np.diff(moduli[known], axis=0, prepend=np.nan).any(axis=1)]
    results, chance = moduli[known] @ [1, 1j], np.prod(_chances(moduli[known]))
    copied = np.zeros(len(moduli), dtype=bool)
    for lag in range(2, min(_FURTHEST_COPY + 1, len(known))):
        lengths = streak_lengths(results[lag:] == results[:-lag])
        if lag < _SHORTEST_FORM and np.mean(lengths > lag) > 0.6:
            return np.zeros_like(copied)  # the whole log is one short cycle, which nobody pasted
        long = np.flatnonzero(lengths >= _FEWEST_FROZEN)
        copied[known[lag + long]] |= chance ** lengths[long] * len(known) * _FURTHEST_COPY < 1e-3
    return copied


def streak_lengths(holds: Mask) -> Array:
    """For each place, the length of the streak of true values that it is in, or else 0."""
    streaks = np.cumsum(~holds)
    return np.bincount(streaks, holds, minlength=1)[streaks] * holds


def _chances(moduli: Array) -> list[float]:
    """That each modulus takes a given next value, in a log that may hold one freeze."""
    return [
        _chance_of_repeat(values, _CAUTION * usual, 1)
        if (usual := usual_change(values, 1))
        else 1.0
        for values in moduli.T
    ]


def _chance_of_repeat(values: Array, usual: float, suspects: int = 0) -> float:
    """That of a normal change rounding to 0, or the log's own share of repeats if that is more.

    An earlier freeze is one event, however long it lasted. So many `suspects` do not count.
    """
    by_rounding = resolution(values) / (usual * np.sqrt(2 * np.pi))
    same = np.diff(values) == 0
    after_a_move = same[1:][~same[:-1]]
    own_share = (after_a_move.sum() - suspects) / (len(after_a_move) + 5)
    return float(min(max(by_rounding, own_share), 1.0))
