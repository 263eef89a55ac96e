import numpy as np
import pytest

from rawmill_gym.process.oxide import raw_mix as solving
from rawmill_gym.process.oxide.chemistry import LSF
from rawmill_gym.process.oxide.laws import Material
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.oxide.scenario import OXIDE_SCENARIOS
from rawmill_gym.support.errors import InputError

NOMINAL, LIMITED = OxidePlant().analyses, OXIDE_SCENARIOS["standard"].limited_plant


def raw_mix(analyses, targets, limited=None):
    materials = map(Material, LIMITED.names, analyses.tolist())
    return solving.raw_mix(limited or OxidePlant(tuple(materials)), targets)


def test_the_moduli_of_a_published_meal():
    assert LSF.moduli([42.63, 13.93, 3.34, 2.23]) == pytest.approx([96, 2.5, 1.5], rel=2e-3)


def test_the_nominal_mix_and_its_gains():
    percent = raw_mix(NOMINAL, {"lsf": 100, "sm": 2.55})
    assert percent[::2] == pytest.approx([65.2604, 2.9446], abs=1e-4)
    assert LSF.moduli_of(percent @ NOMINAL) == pytest.approx([100, 2.55, 1.3408], abs=1e-4)
    gains = [[3.3197, 0.2736], [-0.03235, -0.34703]]
    np.testing.assert_allclose(OxidePlant().gains(percent[::2])[:2], gains, rtol=2e-4)


def test_labahns_handbook_example():
    analyses = np.array([[49.3, 4.4, 2.7, 2.5], [21.5, 32.5, 22.5, 10.6], [0.5, 94.4, 2.5, 1.8]])
    assert raw_mix(analyses, {"hm": 2.0, "sm": 1.6}) == pytest.approx([82.5, 11.1, 6.4], abs=0.2)


def test_the_jacobian_matches_central_differences():
    meal, nudges = np.array([42.63, 13.93, 3.34, 2.23]), 1e-5 * np.eye(4)
    slopes = (LSF.moduli_of(meal + nudges) - LSF.moduli_of(meal - nudges)) / 2e-5
    np.testing.assert_allclose(LSF.jacobian(meal), slopes.T, atol=1e-7)


@pytest.mark.parametrize("names", [("lsf", "sm"), ("lsf", "am"), ("sm", "am")])
def test_any_mix_is_found_again_from_its_moduli(names):
    rng = np.random.default_rng(0)
    for _ in range(100):
        analyses, shares = NOMINAL * rng.uniform(0.6, 1.15, (3, 4)), rng.dirichlet([2, 2, 2])
        own = dict(zip(("lsf", "sm", "am"), LSF.moduli(shares @ analyses), strict=True))
        found = raw_mix(analyses, {name: own[name] for name in names})
        np.testing.assert_allclose(found, 100 * shares, atol=1e-6)


@pytest.mark.parametrize(
    ("targets", "limits", "reason"),
    [
        ({"lsf": 100, "sm": 5}, None, "the highest SM is the clay's, 4.477"),
        ({"lsf": 2, "sm": 2}, None, "the lowest LSF is the additive's"),
        ({"lsf": 100, "sm": 4.3}, None, "SM at least 4.3.* At LSF 100, SM can be from 0.1"),
        (
            {"lsf": 100, "sm": 1.5},
            LIMITED,
            "additive at most 5 %",
        ),
        ({"lsf": 300, "sm": 2}, LIMITED, "Within the limits, LSF can be from"),
        ({"lsf": 100}, None, "two targets, but 1"),
        ({"lsf": 100, "sm": float("nan")}, None, "SM must be a finite number"),
        ({"lsf": 100, "smm": 2}, None, "Did you mean 'sm'"),
    ],
)
def test_an_unreachable_target_says_why(targets, limits, reason):
    with pytest.raises(InputError, match=reason):
        raw_mix(NOMINAL, targets, limits)


def test_the_stated_reach_is_the_true_one():
    with pytest.raises(InputError) as refusal:
        raw_mix(NOMINAL, {"lsf": 100, "sm": 1.5}, LIMITED)
    low, high = map(float, str(refusal.value).rstrip(".").split("from ")[-1].split(" to "))
    assert raw_mix(NOMINAL, {"lsf": 100, "sm": low})[2] == pytest.approx(5, abs=0.01)
    assert raw_mix(NOMINAL, {"lsf": 100, "sm": high})[2] == pytest.approx(0.7, abs=0.01)


def test_materials_that_are_too_alike_are_refused():
    analyses = np.vstack([NOMINAL[:2], NOMINAL[:2].mean(axis=0)])
    with pytest.raises(InputError, match="too alike"):
        raw_mix(analyses, {"lsf": 100, "sm": 3})
