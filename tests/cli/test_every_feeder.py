"""The log commands on generated mills that hold AM. Their oxide balance is made here."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from rawmill_gym.baselines.catalog import save_settings, tuned_path
from rawmill_gym.baselines.pid import PIDSettings
from rawmill_gym.cli.app import main
from rawmill_gym.envs.pairing import pair_feeds
from rawmill_gym.process.twin_file import read_twin

# CaO, SiO2, Al2O3 and Fe2O3; the usual share in %; and the size of a step.
FOUR = {
    "Limestone": ((50, 5, 1.2, 0.6), 81, 0.8),
    "Shale": ((6, 54, 17, 5), None, None),
    "Sand": ((1, 90, 3, 1), 3, 0.6),
    "Iron ore": ((2, 12, 4, 70), 1.5, 0.2),
}
ROWS = 260
QUICK = ("--months", 4, "--trials", 12, "--hours", 100)


def moduli_of(oxides, kh=False):
    c, s, a, f = np.moveaxis(oxides, -1, 0)
    lime = (c - 1.65 * a - 0.35 * f) / (2.8 * s) if kh else c / (2.8 * s + 1.18 * a + 0.65 * f)
    return np.stack([100 * lime, s / (a + f), a / f], axis=-1)


class Mill:
    """Feeders that step at random, a lag, and drifting oxides."""

    def __init__(self, materials, kh=False):
        random, self.names, self.kh = np.random.default_rng(5), list(materials), kh
        self.analyses = np.array([analysis for analysis, _, _ in materials.values()], dtype=float)
        self.shares = np.column_stack(
            [
                (share or 0) + (step or 0) * random.uniform(-1, 1, ROWS // 2).repeat(2)
                for _, share, step in materials.values()
            ]
        ).round(2)
        rest = [share for _, share, _ in materials.values()].index(None)
        self.shares[:, rest] = 100 - self.shares.sum(axis=1)
        fed = self.shares @ self.analyses / 100
        self.meal = fed.mean(axis=0)
        drift = lfilter([0.004], [1, -0.9], random.normal(size=fed.shape), axis=0) * (0.3, 1, 1, 1)
        self.oxides = self.meal * (1 + drift) + lfilter([0.3, 0.6, 0.1], 1, fed - self.meal, axis=0)
        self.targets = moduli_of(self.meal, kh).round(2)

    def gains(self, feed, rest):
        change = np.subtract(*self.analyses[[self.names.index(feed), self.names.index(rest)]])
        return (moduli_of(self.meal + change / 1e6, self.kh) - moduli_of(self.meal, self.kh)) * 1e4

    @property
    def aims(self):
        return [f"--{k}-target={v}" for k, v in zip(("lsf", "sm", "am"), self.targets, strict=True)]

    def columns(self, unit="%", oxides=False):
        times = np.datetime64("2025-03-01T00:00") + 60 * np.arange(ROWS)
        amounts = self.shares * (1 if unit == "%" else 2.5)
        columns = {"Time": [str(time).replace("T", " ") for time in times]}
        columns |= {f"{n} {unit}": a.round(3) for n, a in zip(self.names, amounts.T, strict=True)}
        if oxides:
            return columns | dict(
                zip(("CaO", "SiO2", "Al2O3", "Fe2O3"), self.oxides.T.round(3), strict=True)
            )
        lime, sm, am = moduli_of(self.oxides, self.kh).T
        first = {"KH": (lime / 100).round(4)} if self.kh else {"LSF": lime.round(2)}
        return columns | first | {"SM": sm.round(3), "AM": am.round(3)}


def write(columns, path="log.csv", rows=slice(None), **last):
    """`last` replaces cells of the last row."""
    table = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)][
        rows
    ]
    table[-1] |= last
    lines = [columns, *(row.values() for row in table)]
    Path(path).write_text("\n".join(",".join(map(str, line)) for line in lines))
    return path


def stored(path):
    return json.loads(Path(path).read_text())


def check_gains(mill, rest, unit="%"):
    """Nearly all intervals hold the true gain, and the large gains are close."""
    found, inside = stored("twin.json")["evidence"]["gains"], []
    assert list(found["am"]) == [f"{name} {unit}" for name in mill.names if name != rest]
    for name in set(mill.names) - {rest}:
        for key, truth in zip(found, mill.gains(name, rest), strict=True):
            gain = found[key][f"{name} {unit}"]
            inside.append(gain["low"] < truth < gain["high"])
            if (key, name) in (("sm", "Sand"), ("am", "Iron ore")) and gain["prior_share"] < 0.5:
                assert gain["value"] == pytest.approx(truth, rel=0.15)
    assert sum(inside) >= len(inside) - 1


@pytest.fixture(scope="module")
def four(tmp_path_factory):
    """The mill, its twin and settings tuned on that."""
    mill, folder = Mill(FOUR), tmp_path_factory.mktemp("four")
    log, twin, settings = (str(folder / name) for name in ("log.csv", "twin.json", "pid.json"))
    write(mill.columns(), log)
    for line in (
        ["identify", log, "--out", twin, *mill.aims],
        ["tune", "pid", "--scenario", twin, "--out", settings, *map(str, QUICK)],
    ):
        with pytest.raises(SystemExit, match="0"):
            main(line)
    return mill, twin, settings


@pytest.fixture
def advise(rawmill, four):
    def run(*options, status=0, columns=None, **last):
        sheet = write(columns or four[0].columns(), rows=slice(-30, None), **last)
        words = rawmill(
            "advise", sheet, "--policy", four[2], "--json", "advice.json", *options, status=status
        ).words
        return words if status else stored("advice.json")

    return run


def test_a_high_am_gets_more_iron_and_every_feeder_is_set(advise, four):
    am = four[0].columns()["AM"][-1]
    usual, high = advise(), advise(AM=am + 0.02)
    assert list(high["feeds"]) == [f"{name} %" for name in FOUR]
    assert sum(high["feeds"].values()) == pytest.approx(100)
    assert high["feeds"]["Iron ore %"] > usual["feeds"]["Iron ore %"] + 0.01
    assert high["am"]["change"] < usual["am"]["change"]
    assert high["additive"] == high["feeds"]["Iron ore %"]


def test_any_feeder_can_be_capped_limited_or_held(advise, four):
    last = four[0].shares[-1]
    advice = advise("--max-move-of", "sand=0.001", "--limits", f"Iron ore={last[3]}:{last[3]}")
    assert abs(advice["feeds"]["Sand %"] - last[2]) == pytest.approx(0.001)
    assert advice["capped"]["Sand %"]
    assert advice["feeds"]["Iron ore %"] == last[3]


@pytest.mark.parametrize(
    ("options", "last", "cause"),
    [
        ((), {"AM": 2.6}, "AM leaps"),
        ((), {"AM": ""}, "no usable AM"),
        ((), {"Sand %": ""}, "lacks a feed"),
        (("--limits", "Sand=0:1"), {}, '--limits "Sand %='),
        (("--limits", "Iron ore=0:0"), {}, "to be held at 0 %"),
        (("--limits", "Gypsum=0:1"), {}, "fits none of"),
        (("--limits", "Sand=0,5"), {}, "HEADING=LOW:HIGH"),
        (("--rest", "Sand"), {}, "'Shale %' taking the rest"),
    ],
)
def test_doubts_of_am_or_any_feeder_are_refused(advise, options, last, cause):
    assert cause in advise(*options, status=2, **last)


def test_a_slip_of_sand_a_frozen_am_and_another_target_are_refused(advise, four):
    columns = four[0].columns()
    swapped = {"Sand %": columns["Sand %"][-1] + 5, "Shale %": columns["Shale %"][-1] - 5}
    assert "Sand % that was running leaps" in advise(status=2, **swapped)
    frozen = columns | {"AM": np.append(columns["AM"][:-4], [columns["AM"][-5]] * 4)}
    assert "results of AM are identical" in advise(status=2, columns=frozen)
    assert "--am-target" in advise(status=2, columns=columns | {"AM": columns["AM"] + 0.3})


def test_settings_and_twins_of_two_and_three_moduli_do_not_mix(rawmill, four, repository):
    mill, twin, settings = four
    log, old = write(mill.columns()), repository / "tests" / "formats" / "samples" / "twin-v1.json"
    save_settings("wrong.json", "pid", PIDSettings((0, 0, 0), (0.05, 1, 1), (0, 0, 0), 0), {})
    for options, remedy in (
        (("--policy", tuned_path("pid-tuned", "standard"), "--scenario", twin), "tune on this"),
        (("--policy", settings, "--scenario", old), "Leave out --scenario"),
        (("--scenario", old, "--am-target", 1.5), "rawmill identify"),
        (("--policy", "wrong.json", "--scenario", twin), "push AM away"),
    ):
        assert remedy in rawmill("advise", log, *options, status=2).words


def test_the_other_commands_take_the_twin(rawmill, four):
    mill, twin, settings = four
    assert "Sand %" in rawmill("analyze", "--scenario", twin).words
    short = ("--scenario", twin, "--months", 2, "--hours", 50)
    assert "AM" in rawmill("benchmark", settings, "mpc-kalman", *short).words
    assert "oracle cannot" in rawmill("benchmark", "oracle", *short, status=2).words
    rawmill("tune", "mpc-kalman", "--scenario", twin, "--months", 1, "--trials", 2, "--hours", 30)
    assert (
        "Iron ore %"
        in rawmill("advise", write(mill.columns()), "--policy", "mpc-kalman.json").words
    )


def test_assess_reports_am_and_every_feeder(rawmill):
    mill = Mill(FOUR)
    log, am = write(mill.columns()), mill.columns()["AM"]
    rawmill("assess", log, *mill.aims, "--json", "a.json", "--chart", "a.png")
    assert stored("a.json")["std"]["am"] == pytest.approx(
        np.sqrt(np.mean((am - mill.targets[2]) ** 2))
    )
    assert stored("a.json")["feed_std"] == pytest.approx(
        {f"{name} %": std for name, std in zip(FOUR, mill.shares.std(axis=0), strict=True)}
    )
    assert "give --am-target" in rawmill("assess", log, "--json", "a.json").words
    assert stored("a.json")["am"]["std"] == pytest.approx(am.std())
    assert stored("a.json")["feed_std"]["Sand %"] == pytest.approx(mill.shares[:, 2].std())
    results = {key: mill.columns()[key] for key in ("Time", "LSF", "SM", "AM")}
    assert "AM: better" in rawmill("assess", write(results), *mill.aims, "--chart", "a.png").words


def test_without_an_am_target_the_sand_is_not_hidden_in_the_clay(rawmill):
    mill = Mill(FOUR)
    rawmill("identify", write(mill.columns()), *mill.aims[:2])
    assert stored("twin.json")["version"] == 1
    gain = stored("twin.json")["evidence"]["sm"]["estimates"]["gain"]
    assert gain[0] == pytest.approx(mill.gains("Iron ore", "Shale")[1], rel=0.15)


def test_two_limestones_in_tonnes_with_oxides(rawmill):
    pair = {"Limestone 1": ((48, 8, 1.6, 0.8), 60, 0.8), "Limestone 2": ((54, 1, 0.4, 0.2), 21, 1)}
    mill = Mill(pair | {name: FOUR[name] for name in list(FOUR)[1:]})
    log = write(mill.columns("t/h", oxides=True))
    rawmill("identify", log, *mill.aims)
    check_gains(mill, "Shale", "t/h")
    assert (
        "t/h of 250" in rawmill("advise", log, "--scenario", "twin.json", "--json", "a.json").words
    )
    assert len(stored("a.json")["feeds"]) == 5
    served = pair_feeds(read_twin("twin.json"))[0]
    held = ("--limits", "{0}={1}:{1}".format(mill.names[served], mill.shares[-1, served]))
    words = rawmill("advise", log, "--scenario", "twin.json", *held, status=2).words
    assert "other feeders serve" in words


@pytest.mark.parametrize("order", [("Sand", "Iron ore"), ("Iron ore", "Sand")])
def test_the_log_tells_which_of_two_unnamed_additives_is_sand(rawmill, order):
    unnamed = {f"Additive {place}": FOUR[name] for place, name in enumerate(order, 1)}
    mill = Mill({name: FOUR[name] for name in ("Limestone", "Shale")} | unnamed)
    rawmill("identify", write(mill.columns()), *mill.aims)
    check_gains(mill, "Shale")


def test_a_still_additive_of_unknown_material_is_not_taken_for_iron(rawmill):
    still = {"Additive": (FOUR["Sand"][0], 3, 0)}
    mill = Mill({name: FOUR[name] for name in FOUR if name != "Sand"} | still)
    words = rawmill("identify", write(mill.columns()), *mill.aims, status=1).words
    assert "With its material in its heading" in words


def test_a_target_that_the_limits_do_not_reach_gives_no_twin(rawmill):
    mill = Mill(FOUR)
    words = rawmill(
        "identify", write(mill.columns()), *mill.aims, "--am-target=2.6", status=2
    ).words
    assert "outside the band about 2.6" in words


def test_a_spare_feeder_makes_up_for_one_at_its_limit(rawmill):
    mill = Mill(FOUR | {"Bauxite": ((3, 6, 52, 16), 1, 0.4)})
    aims = *mill.aims, f"--sm-target={mill.targets[1] + 0.15}"
    rawmill("identify", write(mill.columns()), *aims, "--limits=Sand=0:3", "--limits=Bauxite=0:1.4")
    feeds = read_twin("twin.json").law.feeds
    meal = np.insert(feeds, 1, 100 - sum(feeds)) @ mill.analyses
    assert moduli_of(meal)[1] == pytest.approx(mill.targets[1] + 0.15, abs=0.025)


def test_mill_scale_in_tonnes_is_iron(rawmill):
    mill = Mill({name.replace("Iron ore", "Mill scale"): each for name, each in FOUR.items()})
    words = rawmill("assess", write(mill.columns("t/h")), *mill.aims).words
    assert "additive = 'Mill scale t/h'" in words


def test_still_feeders_are_held_and_lean_on_the_mass_balance_with_kh(rawmill):
    still = {"Fly ash": ((5, 52, 27, 6), 2, 0), "Bauxite": ((3, 6, 52, 16), 0, 0)}
    mill = Mill(FOUR | still, kh=True)
    log = write(mill.columns())
    words = rawmill("identify", log, *mill.aims).words
    assert "'Bauxite %' on 100 KH and SM and AM" in words.partition("mass balance")[2]
    check_gains(mill, "Shale")
    rawmill("advise", log, "--scenario", "twin.json", "--policy", "mpc-kalman", "--json", "a.json")
    assert [stored("a.json")["feeds"][f"{name} %"] for name in still] == [2, 0]


@pytest.mark.parametrize(("name", "share"), [("Iron ore", 1.5), ("Sand", 0)])
def test_a_still_feeder_that_a_modulus_needs_gets_a_warning_and_a_test(rawmill, name, share):
    mill = Mill(FOUR | {name: (FOUR[name][0], share, 0)})
    log = write(mill.columns())
    words = rawmill("identify", log, *mill.aims).words
    assert f"does not show the gain of the {name} %" in words
    assert "up for 4" in words
    check_gains(mill, "Shale")
    held = ("--limits", f"{name}={share}:{share}")
    assert "is held" in rawmill("identify", log, *mill.aims, *held, status=2).words


def test_another_feeder_can_take_the_rest_and_so_can_one_without_a_column(rawmill):
    mill = Mill(FOUR)
    rawmill("identify", write(mill.columns()), *mill.aims, "--rest", "sand")
    assert read_twin("twin.json").specification.rest == "Sand %"
    gain = stored("twin.json")["evidence"]["gains"]["sm"]["Shale %"]
    assert gain["low"] < mill.gains("Shale", "Sand")[1] < gain["high"] < 0
    log = write({name: cells for name, cells in mill.columns().items() if name != "Shale %"})
    rawmill("identify", log, *mill.aims)
    check_gains(mill, "Shale")
    assert "the rest" in rawmill("advise", log, "--scenario", "twin.json").words


def test_feeds_that_do_not_match_the_results_give_no_twin(rawmill):
    columns = Mill(FOUR).columns()
    columns |= {key: np.roll(columns[key], 50) for key in ("LSF", "SM", "AM")}
    words = rawmill("identify", write(columns), *Mill(FOUR).aims, status=1).words
    assert "Iron ore % feed shows no effect" in words


@pytest.mark.slow
def test_advice_holds_a_generated_mill_as_well_as_its_operator(repository, tmp_path):
    script = runpy.run_path(str(repository / "scripts" / "measure_four_feeders.py"))
    outcome = script["measure"](1, tmp_path, 15, ["pid"], "--months", 16, "--trials", 50)
    assert (outcome.ratios["pid"] < 1).all()
    assert outcome.refused["pid"] < 0.05
    assert outcome.covered.sum() >= 8
