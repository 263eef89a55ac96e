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
from rawmill_gym.plantdata.aims import lsf_in_points
from rawmill_gym.process.oxide.chemistry import MATERIALS, OXIDES, REPORTED, feed_gains
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.oxide.plant_file import read_plant
from rawmill_gym.process.oxide.raw_mix import modulus_of, raw_mix
from rawmill_gym.process.specification import FEEDS, MODULI, Specification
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
        typer.Argument(
            help="A plant's TOML file, whose feed limits then apply.", show_default=False
        ),
    ] = None,
    limestone: Analysis = None,
    clay: Analysis = None,
    additive: Analysis = None,
    lsf: Annotated[float | None, decimal_option(help="Lime saturation factor: 98 or 0.98.")] = None,
    sm: Annotated[float | None, decimal_option(help="Silica modulus.")] = None,
    am: Annotated[float | None, decimal_option(help="Alumina modulus.")] = None,
    hm: Annotated[float | None, decimal_option(help="Hydraulic modulus, C / (S + A + F).")] = None,
    json: options.JsonFile = None,
) -> None:
    """Solve for the proportions in which three materials meet two targets.

    Whatever is not given is the file's, or without a file the nominal plant's. --hm takes the
    place of the LSF target, and --am that of the SM target.
    """
    check_outputs([json], [file])
    if json:
        check_replaceable(json, "raw-mix")
    plant, specification = read_plant(file) if file else (OxidePlant(), Specification())
    given = dict(zip(MATERIALS, (limestone, clay, additive), strict=True))
    analyses = _with_analyses(plant, given).per_material("analysis")
    lsf = None if lsf is None else lsf_in_points(lsf)
    targets = _targets({"lsf": lsf, "hm": hm, "sm": sm, "am": am}, specification)
    percent = raw_mix(analyses, targets, specification if file else None)
    meal = percent @ analyses / 100
    moduli = list(dict.fromkeys([*REPORTED, *targets]))

    if json:
        figures = {name: float(modulus_of(meal, name)) for name in moduli}
        body = {
            "percent": dict(zip(MATERIALS, percent.tolist(), strict=True)),
            "oxides": dict(zip(OXIDES, meal.tolist(), strict=True)),
            "moduli": {name: v if np.isfinite(v) else None for name, v in figures.items()},
        }
        write_document(json, "raw-mix", 1, body)
    rows = zip((*MATERIALS, "raw mix"), (*percent, 100), (*analyses, meal), strict=True)
    print_table(
        ["material", "%", *OXIDES, *map(str.upper, moduli)],
        [[name, f"{share:.2f}", *_cells(oxides, moduli)] for name, share, oxides in rows],
    )
    if np.isfinite([modulus_of(meal, name) for name in MODULI]).all():
        with np.errstate(divide="ignore", invalid="ignore"):  # AM may have no value
            gains = feed_gains(analyses, percent[::2]).T
        for feed, (lsf_gain, sm_gain) in zip(FEEDS, gains, strict=True):
            print_paragraph(f"1 % of {feed} for clay: LSF {lsf_gain:+.2f}, SM {sm_gain:+.3f}.")
    if file:
        prices = plant.per_material("price")
        listed = "{:g}, {:g} and {:g}".format(*prices)
        print_paragraph(f"At prices of {listed}, a tonne costs {percent @ prices / 100:.2f}.")
    elif any(given.values()) and (assumed := [name for name in given if not given[name]]):
        print_paragraph(f"Not given, and so nominal: {', '.join(assumed)}.")


def _with_analyses(plant: OxidePlant, given: Mapping[str, tuple[float, ...] | None]) -> OxidePlant:
    materials = {}
    for name, analysis in given.items():
        if analysis:
            try:
                materials[name] = dataclasses.replace(getattr(plant, name), analysis=analysis)
            except InputError as error:
                raise InputError(f"--{name}: {error}") from error
    return dataclasses.replace(plant, **materials)


def _targets(asked: dict[str, float | None], specification: Specification) -> dict[str, float]:
    """Those that were asked for, made up to two from the plant's own."""
    targets = {name: value for name, value in asked.items() if value is not None}
    for name, stand_in, value in zip(MODULI, ("hm", "am"), specification.targets, strict=True):
        if len(targets) < 2 and stand_in not in targets:
            targets.setdefault(name, value)
    return {name: targets[name] for name in asked if name in targets}


def _cells(oxides: Array, moduli: list[str]) -> list[str]:
    figures = [*oxides, *(modulus_of(oxides, name) for name in moduli)]
    return [f"{figure:.2f}" if np.isfinite(figure) else "-" for figure in figures]
