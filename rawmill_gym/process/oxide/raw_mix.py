"""The proportions in which three materials meet two targets."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from rawmill_gym.process.arithmetic import Value
from rawmill_gym.process.oxide.chemistry import MATERIALS, RATIOS, shares_of
from rawmill_gym.process.specification import FEEDS, Specification
from rawmill_gym.support.errors import InputError, check_choice, check_number
from rawmill_gym.support.types import Array

_ROUNDING = 1e-9


def surplus(analyses: Array, modulus: str, target: Value) -> Array:
    """Numerator less `target` times denominator, for analyses (materials, oxides, ...).

    It mixes linearly, and is 0 for a mix on target. Returns (materials, ...).
    """
    weights = RATIOS[modulus][0] - target * RATIOS[modulus][1]
    terms = (weight * analyses[:, oxide] for oxide, weight in enumerate(weights) if weight)
    return np.asarray(sum(terms))


def balancing_shares(first: Array, second: Array) -> Array:
    """The shares (materials, ...) that add up to 1 and cancel both of these surpluses.

    They lie along the cross product of the two. A share may be negative.
    """
    direction = np.stack(
        [first[i] * second[j] - first[j] * second[i] for i, j in ((1, 2), (2, 0), (0, 1))]
    )
    return direction / direction.sum(axis=0)


def raw_mix(
    analyses: Array, targets: Mapping[str, float], limits: Specification | None = None
) -> Array:
    """The % of limestone, clay and additive that meet two targets, or an error that says why not.

    Args:
        analyses: (materials, oxides), in mass %.
        targets: two of `lsf`, `sm`, `am` and `hm`.
        limits: whose feed limits the mix must keep, if any.
    """
    if len(targets) != 2:
        raise InputError(
            f"Three materials can meet two targets, but {len(targets)} were given: "
            f"{', '.join(targets).upper() or 'none'}."
        )
    for modulus, target in targets.items():
        check_choice("modulus", modulus, RATIOS)
        _check_alone(
            analyses, modulus, check_number(modulus.upper(), target, 0, 1e6, positive=True)
        )
    surpluses = [surplus(analyses, *target) for target in targets.items()]
    wanted = " with ".join(f"{name.upper()} {value:g}" for name, value in targets.items())
    equations = np.array([np.ones(3), *(row / (abs(row).max() or 1) for row in surpluses)])
    if np.linalg.matrix_rank(equations, tol=_ROUNDING) < 3:
        raise InputError(
            f"No single mix gives {wanted}: the three materials are too alike to set two moduli. "
            "One of them acts like a mix of the other two."
        )
    percent = 100 * balancing_shares(*surpluses)
    if percent.min() < -_ROUNDING:
        raise InputError(
            f"These materials cannot reach {wanted}: that would take {percent.min():.2f} % of "
            f"{MATERIALS[percent.argmin()]}. {_reach(analyses, targets, np.eye(3))}"
        )
    if limits is not None:
        low, high = limits.feed_low, limits.feed_high
        box = shares_of(np.array([low, (high[0], low[1]), high, (low[0], high[1])]))
        for feed, share, least, most in zip(FEEDS, percent[::2], low, high, strict=True):
            if not least - _ROUNDING <= share <= most + _ROUNDING:
                raise InputError(
                    f"The feeders cannot reach {wanted}: that takes {share:.2f} % of {feed}, "
                    f"outside its limits of {least:g} to {most:g} %. "
                    + _reach(analyses, targets, box)
                )
    return percent.clip(0, 100)


def modulus_of(oxides: Array, modulus: str) -> Array:
    """One modulus of analyses (..., oxides): infinite without its denominator, NaN without both."""
    numerator, denominator = RATIOS[modulus]
    with np.errstate(divide="ignore", invalid="ignore"):
        return (oxides @ numerator) / (oxides @ denominator)


def _check_alone(analyses: Array, modulus: str, target: float) -> None:
    """A mix's modulus lies between those of its materials."""
    own, name = modulus_of(analyses, modulus), modulus.upper()
    if np.isnan(own).all():
        raise InputError(f"These materials have no {name}: they hold none of its oxides.")
    for side, material, beyond in (
        ("highest", np.nanargmax(own), target > np.nanmax(own)),
        ("lowest", np.nanargmin(own), target < np.nanmin(own)),
    ):
        if beyond:
            raise InputError(
                f"These materials cannot reach {name} {target:g}: a mix lies between its "
                f"materials, and the {side} {name} is the {MATERIALS[material]}'s, "
                f"{own[material]:.4g}."
            )


def _reach(analyses: Array, targets: Mapping[str, float], corners: Array) -> str:
    """Say how far the second modulus can go, with the first on target, in a polygon of shares."""
    (first, target), (second, _) = targets.items()
    oxides = corners @ analyses
    excess = corners @ surplus(analyses, first, target)
    ends = [
        oxides[i] + (oxides[j] - oxides[i]) * excess[i] / (excess[i] - excess[j])
        for i, j in pairwise([*range(len(corners)), 0])
        if excess[i] * excess[j] <= 0 and excess[i] != excess[j]
    ]
    lead, free, mixes = f"At {first.upper()} {target:g}", second, np.array(ends)
    if not ends:
        lead, free, mixes = "Within the limits", first, oxides
    span = modulus_of(mixes, free)
    return f"{lead}, {free.upper()} can be from {span.min():.4g} to {span.max():.4g}."
