"""`rawmill mix`."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from rawmill_gym.cli import options
from rawmill_gym.cli.decimals import decimal_option
from rawmill_gym.cli.terminal import print_paragraph, print_table
from rawmill_gym.process.oxide.chemistry import MINOR_OXIDES, OXIDES
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.oxide.plant_file import PlantFile, read_plant
from rawmill_gym.process.oxide.raw_mix import cheapest_mix, modulus_of, raw_mix, shown
from rawmill_gym.process.specification import ALL_MODULI, Specification, lime_in_points
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.files import check_outputs, check_replaceable, write_document
from rawmill_gym.support.types import Array

Analysis = Annotated[
    tuple[float, float, float, float] | None,
    decimal_option(metavar="C S A F", help="Its CaO, SiO2, Al2O3 and Fe2O3, in mass %."),
]


def command(
    file: Annotated[
        Path | None,
        typer.Argument(help="A plant's TOML file, whose limits then apply.", show_default=False),
    ] = None,
    limestone: Analysis = None,
    clay: Analysis = None,
    additive: Analysis = None,
    lsf: Annotated[
        float | None, decimal_option(help="Lime saturation, by the plant's formula: 98 or 0.98.")
    ] = None,
    sm: Annotated[float | None, decimal_option(help="Silica modulus.")] = None,
    am: Annotated[float | None, decimal_option(help="Alumina modulus.")] = None,
    hm: Annotated[float | None, decimal_option(help="Hydraulic modulus, C / (S + A + F).")] = None,
    cheapest: Annotated[
        bool, typer.Option("--cheapest", help="The least-cost mix inside the bands and limits.")
    ] = False,
    json: options.JsonFile = None,
) -> None:
    """Solve for the proportions in which the materials meet the targets.

    Whatever is not given is the file's, or without a file the nominal plant's. --hm takes the
    place of the LSF target. With three materials, --am takes that of the SM target.
    """
    check_outputs([json], [file])
    if json:
        check_replaceable(json, "raw-mix")
    known = read_plant(file) if file else _nominal()
    given = {"limestone": limestone, "clay": clay, "additive": additive}
    plant = _with_analyses(known.plant, given)
    asked = {"lsf": None if lsf is None else lime_in_points(lsf), "hm": hm, "sm": sm, "am": am}
    targets = _targets(asked, known.targets, len(asked) if cheapest else len(plant.materials) - 1)
    percent = cheapest_mix(plant, targets, known.bands) if cheapest else raw_mix(plant, targets)

    minors = [o for o in MINOR_OXIDES if all(o in each.minors for each in plant.materials)]
    analyses = np.array([[*m.analysis, *map(m.minors.get, minors)] for m in plant.materials])
    oxides, moduli = [*OXIDES, *minors], list(dict.fromkeys([*ALL_MODULI, *targets]))
    mixes = np.vstack([np.eye(len(percent)), percent / 100])
    labels, figures = zip(
        *(shown(plant, k, modulus_of(plant, k, mixes)) for k in moduli), strict=True
    )
    is_priced = all(material.price is not None for material in plant.materials)
    cost = float(percent @ plant.prices / 100) if is_priced and (file or cheapest) else None
    if json:
        reached = zip(labels, np.array(figures)[:, -1].tolist(), strict=True)
        body = {
            "percent": dict(zip(plant.names, percent.tolist(), strict=True)),
            "oxides": dict(zip(oxides, (mixes[-1] @ analyses).tolist(), strict=True)),
            "moduli": {name.lower(): v if np.isfinite(v) else None for name, v in reached},
        }
        write_document(json, "raw-mix", 1, body | ({} if cost is None else {"cost": cost}))
    cells = np.column_stack([[*percent, 100], mixes @ analyses, *figures])
    decimals = [2] * (1 + len(oxides)) + [2 + (label == "KH") for label in labels]
    print_table(
        ["material", "%", *oxides, *labels],
        [
            [
                name,
                *(
                    f"{v:.{d}f}" if np.isfinite(v) else "-"
                    for v, d in zip(row, decimals, strict=True)
                ),
            ]
            for name, row in zip((*plant.names, "raw mix"), cells, strict=True)
        ],
    )
    _print_gains(plant, percent, 3 if "am" in known.targets else 2)
    free = sum(low < high for low, high in plant.per_material("limits"))
    if not cheapest and free > len(targets) + 1:
        print_paragraph(
            "Other mixes meet these targets too. This one is nearest the middle of the materials' "
            "limits; --cheapest goes by cost."
        )
    if cost is not None:
        *first, last = (f"{price:g}" for price in plant.prices)
        print_paragraph(f"At prices of {', '.join(first)} and {last}, a tonne costs {cost:.2f}.")
    if not file and any(given.values()) and (assumed := [n for n in given if not given[n]]):
        print_paragraph(f"Not given, and so nominal: {', '.join(assumed)}.")


def _nominal() -> PlantFile:
    study = Specification()
    targets, bands = (dict(zip(study.moduli, v, strict=True)) for v in (study.targets, study.bands))
    return PlantFile(OxidePlant(), targets, bands, {})


def _with_analyses(plant: OxidePlant, given: Mapping[str, tuple[float, ...] | None]) -> OxidePlant:
    materials = {material.name.lower(): material for material in plant.materials}
    for name, analysis in given.items():
        if not analysis:
            continue
        if name not in materials:
            raise InputError(f"--{name}: the plant has no such material. Change it in the file.")
        try:
            materials[name] = dataclasses.replace(materials[name], analysis=analysis)
        except InputError as error:
            raise InputError(f"--{name}: {error}") from error
    return dataclasses.replace(plant, materials=tuple(materials.values()))


def _targets(asked: dict[str, float | None], own: dict[str, float], most: int) -> dict[str, float]:
    """Those that were asked for, made up to the `most` from the plant's `own`."""
    targets = {name: value for name, value in asked.items() if value is not None}
    if not targets:
        return own
    for name, value in own.items():
        if len(targets) < most and not (name == "lsf" and "hm" in targets):
            targets.setdefault(name, value)
    return {name: targets[name] for name in asked if name in targets}


def _print_gains(plant: OxidePlant, percent: Array, moduli: int) -> None:
    with np.errstate(divide="ignore", invalid="ignore"):  # a modulus may have no value
        gains = plant.gains(np.delete(percent, plant.rest_place), plant.exact_analyses)[:moduli]
    for feed, column in zip(plant.feeds, gains.T, strict=True) if np.isfinite(gains).all() else ():
        changes = (shown(plant, *pair) for pair in zip(ALL_MODULI, column, strict=False))
        listed = (f"{n} {gain:+.{ {'LSF': 2, 'KH': 4}.get(n, 3) }f}" for n, gain in changes)
        print_paragraph(f"1 % of {feed} for {plant.rest}: {', '.join(listed)}.")
