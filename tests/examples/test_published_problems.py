"""Runs the examples as a user would, and holds what they print to the published figures."""

import ast
import importlib
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = ["mixing_tank", "polymerisation_reactor", "robustness_region", "stirred_reactor"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run_example(name):
        monkeypatch.chdir(tmp_path)
        plt.switch_backend("agg")
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        plt.close("all")
        assert plt.imread(f"{name}.png").std() > 0.05
        return capsys.readouterr().out

    return run_example


def numbers(label, text):
    """The numbers behind `label`, one row for each line that has it."""
    tails = re.findall(rf"{label}(.*)", text)
    assert tails, label
    return [np.array(re.findall(r"-?\d+\.?\d*|inf", tail), dtype=float) for tail in tails]


@pytest.mark.slow
def test_polymerisation_reactor(run):
    text = run("polymerisation_reactor")
    assert numbers("steady NAMW", text)[0] == pytest.approx([25_000], abs=1)  # as the paper prints
    linear, wiener, _ = np.transpose(numbers(r"seed \d: linear", text))
    assert len(linear) == 4
    assert (8 * wiener < linear).all()

    (best,) = numbers("every period:", text)
    assert best[1] > 0.98 * 20_000
    for structure in ("steady-state target:", "integrated:"):
        ((initiator, _, _, gap_after_start, _),) = numbers(structure, text)
        assert initiator == pytest.approx(best[0], rel=0.005)
        assert gap_after_start < 20
    assert numbers("every 40 periods:", text)[0][0] < 0.99 * best[0]


@pytest.mark.slow
def test_stirred_reactor(run):
    text = run("stirred_reactor")
    # The lecture prints these, to within its rounding.
    np.testing.assert_allclose(numbers("F / V =", text)[1], [2.670, 1.7663], rtol=0.002)
    assert numbers(" A = (?=\\[)", text)[0][0] == pytest.approx(-1.2889, rel=2e-4)
    # These are solved from its equations.
    np.testing.assert_allclose(numbers("F / V =", text), [[0.71713, 1.42983], [2.67436, 1.76661]])
    np.testing.assert_allclose(numbers(" A = (?=\\[)", text)[0], [-1.2891, 0, 0.5719, -3.7171])
    np.testing.assert_allclose(numbers(" B =", text)[0], [0.0057, -0.0011])
    np.testing.assert_allclose(numbers(" W =", text)[0], [0.7171, 0])
    assert text.count("stable: True, controllable: True, observable: True") == 2


@pytest.mark.slow
def test_mixing_tank(run):
    text = run("mixing_tank")
    np.testing.assert_allclose(numbers("Relative gains", text), [[0.333, 0.667, 0.667, 0.333]])
    assert "level by cold. temperature by hot." in text
    first, pid, fed_pid, dmc, fed_dmc = (
        np.array(numbers(f"  {name}  ", text))  # rows: level alone, both outputs
        for name in (
            "Cohen-Coon PID",
            "retuned PID",
            "retuned PID, feed-forward",
            "DMC",
            "DMC, feed-forward",
        )
    )
    assert (pid < first).all()
    assert (dmc[:, 0] < pid[:, 0] * [1, 0.5]).all()
    assert (fed_pid[:, 1] < pid[:, 1] / 2).all()
    assert (fed_dmc[:, 1] < dmc[:, 1] / 2).all()


@pytest.mark.slow
def test_robustness_region(run):
    text = run("robustness_region")
    # Our own figures, as docs/proofs.md gives them. Only the longest dead time is the paper's.
    funnel, settling = numbers("p = 30, m = 3 ", text)[0], numbers("no funnel", text)[0]
    np.testing.assert_allclose(funnel, [0.84, 3.31, 0.64, 1.62, 0.84, 1.44], atol=0.011)
    np.testing.assert_allclose(settling, [0.52, 3.31, 0.09, 2.41, 0.39, 1.45], atol=0.011)
    assert funnel[-1] == pytest.approx(1.41, rel=0.03)
    assert len(numbers("p = 30, m = 3 ", text)[1]) == 4
    assert "2000 boundary points" in text


@pytest.mark.parametrize("name", NAMES)
def test_examples_import_only_public_names(name):
    nodes = ast.walk(ast.parse((EXAMPLES / f"{name}.py").read_text(encoding="utf-8")))
    ours = [n for n in nodes if isinstance(n, ast.ImportFrom) and n.module.startswith("rawmill")]
    assert ours
    for node in ours:
        assert {one.name for one in node.names} <= set(importlib.import_module(node.module).__all__)
