"""The proportions in which a plant's materials meet its targets: exactly, or at the least cost."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.specification import ALL_MODULI
from rawmill_gym.support.errors import COUNT_WORDS, InputError, check_choice, check_number
from rawmill_gym.support.types import Array

TARGETS = (*ALL_MODULI, "hm")
"""HM is the older hydraulic modulus, C / (S + A + F)."""

HELD_RANGE = 0.01
"""The % of room that a fixed share is given, since weights and actions are scaled by it."""

_ROUNDING = 1e-9
_SOLVER_ROUNDING = 1e-6


def balancing_shares(first: Array, second: Array) -> Array:
    """The shares (3, ...) of three materials that add up to 1 and cancel both of these surpluses.

    They lie along the cross product of the two. A share may be negative.
    """
    direction = np.stack(
        [first[i] * second[j] - first[j] * second[i] for i, j in ((1, 2), (2, 0), (0, 1))]
    )
    return direction / direction.sum(axis=0)


def nearest_balance(surpluses: Array, wanted: Array, room: Array) -> Array:
    """The % that add up to 100 and cancel the `surpluses` (..., moduli, materials), with the least
    sum of ((% - `wanted`) / `room`)^2. A share may be negative."""
    rows = np.concatenate([np.ones_like(surpluses[..., :1, :]), surpluses], axis=-2)
    gaps = 100 * np.eye(rows.shape[-2])[0] - rows @ wanted
    # Directions in which to move: the materials themselves, or those of the least-norm answer.
    ways = np.eye(len(room)) if rows.shape[-2] == len(room) else (rows * room**2).mT
    return wanted + (ways @ np.linalg.solve(rows @ ways, gaps[..., None]))[..., 0]


def terms_of(plant: OxidePlant, modulus: str) -> Array:
    """A modulus's numerator and denominator in each material, (2, materials). Both mix linearly."""
    if modulus == "hm":
        analyses = plant.per_material("analysis")
        return np.array([analyses[:, 0], analyses[:, 1:].sum(axis=1)])
    return plant.chemistry.ratios[:, ALL_MODULI.index(modulus)] @ plant.exact_analyses.T


def modulus_of(plant: OxidePlant, modulus: str, shares: Array) -> Array:
    """Of mixes (..., materials): infinite without its denominator, NaN without both."""
    numerator, denominator = terms_of(plant, modulus)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (shares @ numerator) / (shares @ denominator)


def raw_mix(plant: OxidePlant, targets: Mapping[str, float]) -> Array:
    """The % of each material that meet the `targets` within all limits, or an error that says why.

    Where several mixes do, it is the one nearest the middle of the materials' limits.
    """
    count = len(plant.materials)
    if not 2 <= len(targets) < count:
        raise InputError(
            f"{COUNT_WORDS[count].title()} materials can meet {_counts(count)} targets, but "
            f"{len(targets)} were given: {_listed(plant, targets) or 'none'}. With --cheapest, "
            "each need only be within its band."
        )
    surpluses = np.array([_surplus(plant, *target) for target in targets.items()])
    for target in targets.items():
        _check_alone(plant, *target)
    wanted = _listed(plant, targets, " with ")
    if np.linalg.matrix_rank(np.vstack([np.ones(count), surpluses]), tol=_ROUNDING) <= len(targets):
        raise InputError(
            f"No single mix gives {wanted}: the materials are too alike to set so many moduli. "
            "One of them acts like a mix of the others."
        )
    low, high = plant.per_material("limits").T
    percent = nearest_balance(surpluses, (low + high) / 2, np.maximum(high - low, HELD_RANGE))
    conditions = _conditions(plant, targets, {})
    if abs(percent.sum() - 100) < _ROUNDING and all(
        row @ percent <= _ROUNDING for row in conditions.values()
    ):
        return percent.clip(low, high)
    reach = _reach(plant, targets) if count == 3 else ""
    return _solved(plant, conditions, f"No mix gives {wanted}", reach, is_cheapest=False)


def cheapest_mix(
    plant: OxidePlant, targets: Mapping[str, float], bands: Mapping[str, float]
) -> Array:
    """The % of each material that cost least with every modulus within its band and all limits.

    A modulus with no band is held on its target.
    """
    lead = "No mix is within the bands and limits"
    return _solved(plant, _conditions(plant, targets, bands), lead, "", is_cheapest=True)


def _counts(materials: int) -> str:
    return "two" if materials == 3 else f"two to {COUNT_WORDS[min(materials - 1, len(TARGETS))]}"


def shown(plant: OxidePlant, modulus: str, value: Any) -> tuple[str, Any]:
    """A modulus's name and value as the plant writes them."""
    is_kh = modulus == "lsf" and plant.chemistry.lime_name == "KH"
    return ("KH", value / 100) if is_kh else (modulus.upper(), value)


def _listed(plant: OxidePlant, targets: Mapping[str, float], joint: str = ", ") -> str:
    return joint.join("{} {:g}".format(*shown(plant, *target)) for target in targets.items())


def _surplus(plant: OxidePlant, modulus: str, target: float) -> Array:
    """0 for a mix on target, and of size 1."""
    check_choice("modulus", modulus, TARGETS)
    numerator, denominator = terms_of(plant, modulus)
    surplus = numerator - check_number(modulus.upper(), target, high=1e6) * denominator
    return surplus / (abs(surplus).max() or 1)


def _conditions(
    plant: OxidePlant, targets: Mapping[str, float], bands: Mapping[str, float]
) -> dict[str, Array]:
    """By what each says, a row with row @ percent <= 0, given that the % add up to 100."""
    conditions = {}
    for modulus, target in targets.items():
        check_number(modulus.upper(), target, positive=True)
        for sign, side in ((-1, "least"), (1, "most")):
            edge = target + sign * bands.get(modulus, 0.0)
            name, value = shown(plant, modulus, edge)
            conditions[f"{name} at {side} {value:.6g}"] = sign * _surplus(plant, modulus, edge)
    for own, material in zip(np.eye(len(plant.materials)), plant.materials, strict=True):
        low, high = material.limits
        conditions[f"{material.name} at least {low:g} %"] = low / 100 - own
        conditions[f"{material.name} at most {high:g} %"] = own - high / 100
    for oxide, most in plant.upper_limits.items():
        shares = np.array([material.minors[oxide] for material in plant.materials])
        conditions[f"{oxide} at most {most:g} %"] = (shares - most) / (max(shares.max(), most) or 1)
    return conditions


def _solved(
    plant: OxidePlant, conditions: dict[str, Array], lead: str, more: str, is_cheapest: bool
) -> Array:
    import cvxpy as cp  # slow to import

    percent = cp.Variable(len(plant.materials))
    low, high = plant.per_material("limits").T

    def solve(names: list[str], cost: Any = 0) -> bool:
        rows = [conditions[name] @ percent <= 0 for name in names]
        problem = cp.Problem(cp.Minimize(cost), [cp.sum(percent) == 100, percent >= 0, *rows])
        problem.solve(cp.SCIPY if problem.objective.expr.is_affine() else cp.CLARABEL)
        return problem.status == cp.OPTIMAL

    if is_cheapest:
        cost = plant.prices / (abs(plant.prices).max() or 1) @ percent
    else:
        cost = cp.sum_squares(
            cp.multiply(percent - (low + high) / 2, 1 / np.maximum(high - low, HELD_RANGE))
        )
    conflict = list(conditions)
    if solve(conflict):
        rows = np.array(list(conditions.values()))
        if solve(conflict, cost) and (rows @ percent.value <= _SOLVER_ROUNDING).all():
            return np.clip(percent.value, low, high)
        raise InputError("The solver found no sound mix. Widen a limit that is very narrow.")
    # Whatever can be left out while the others still conflict is no part of the conflict.
    for name in reversed(conditions):
        others = [other for other in conflict if other != name]
        conflict = conflict if solve(others) else others
    if len(conflict) == 1:
        raise InputError(f"{lead}: these materials cannot give {conflict[0]}. {more}".strip())
    raise InputError(f"{lead}. These cannot all hold: {'; '.join(conflict)}. {more}".strip())


def _check_alone(plant: OxidePlant, modulus: str, target: float) -> None:
    """A mix's modulus lies between those of its materials."""
    own = modulus_of(plant, modulus, np.eye(len(plant.materials)))
    name, wanted = shown(plant, modulus, target)
    if np.isnan(own).all():
        raise InputError(f"These materials have no {name}: they hold none of its oxides.")
    for side, material, beyond in (
        ("highest", np.nanargmax(own), target > np.nanmax(own)),
        ("lowest", np.nanargmin(own), target < np.nanmin(own)),
    ):
        if beyond:
            raise InputError(
                f"These materials cannot reach {name} {wanted:g}: a mix lies between its "
                f"materials, and the {side} {name} is the {plant.names[material]}'s, "
                f"{shown(plant, modulus, own[material])[1]:.4g}."
            )


def _reach(plant: OxidePlant, targets: Mapping[str, float]) -> str:
    """For three materials: how far the second modulus can go, with the first on target."""
    (first, target), (second, _) = targets.items()
    corners = 100 * np.eye(3)
    for row in _conditions(plant, {}, {}).values():
        corners = _cut(corners, corners @ row)
    if not len(corners):
        return ""
    excess = corners @ _surplus(plant, first, target)
    ends = _cut(corners, excess)
    ends = ends[abs(ends @ _surplus(plant, first, target)) < _SOLVER_ROUNDING]
    lead, free, mixes = f"At {_listed(plant, {first: target})}", second, ends
    if not len(ends):
        lead, free, mixes = "Within the limits", first, corners
    span = modulus_of(plant, free, mixes)
    (name, least), (_, most) = (shown(plant, free, end) for end in (span.min(), span.max()))
    return f"{lead}, {name} can be from {least:.4g} to {most:.4g}."


def _cut(corners: Array, excess: Array) -> Array:
    """The corners of the part of a polygon in which a linear `excess` is not above 0."""
    kept = []
    for i, j in pairwise([*range(len(corners)), 0] if len(corners) else []):
        kept += [corners[i]] if excess[i] <= 0 else []
        if excess[i] * excess[j] < 0:
            kept.append(
                corners[i] + (corners[j] - corners[i]) * excess[i] / (excess[i] - excess[j])
            )
    return np.reshape(kept, (-1, corners.shape[1]))
