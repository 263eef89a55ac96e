"""A rerun as versioned JSON."""

import dataclasses
from typing import Any

import numpy as np

from rawmill_gym.study.comparison import CONTROLLERS, TOLERANCES
from rawmill_gym.study.findings import RULE, all_findings
from rawmill_gym.study.report import report
from rawmill_gym.study.rerun import Rerun
from rawmill_gym.study.size_and_grids import Design
from rawmill_gym.study.verdicts import Finding
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.files import open_document, write_document
from rawmill_gym.support.types import PathLike

STUDY_VERSION = 1


def save_rerun(path: PathLike, rerun: Rerun) -> None:
    """Write the measurements, and for other readers the verdicts that follow from them."""
    findings = [finding for part in all_findings(rerun).values() for finding in part]
    body = {"rule": RULE, "verdicts": list(map(_described, findings)), **dataclasses.asdict(rerun)}
    write_document(path, "study", STUDY_VERSION, body, indent=None)


def load_rerun(path: PathLike) -> Rerun:
    """Read the measurements. The file's verdicts are ignored: they are always worked out anew."""
    with open_document(path, "study", STUDY_VERSION) as document:
        parts = {field.name: document[field.name] for field in dataclasses.fields(Rerun)}
        design = Design(**parts.pop("design"))
        parts["controllers"] = {name: parts["controllers"][name] for name in CONTROLLERS}
        rerun = Rerun(design, **parts)
        _check_numbers(rerun.identification_search, len(design.taps), len(design.forgetting))
        _check_numbers(rerun.controller_search, len(design.horizons), len(design.move_factors))
        for part in (rerun.confirmation, rerun.controllers, rerun.experiments, rerun.sampling):
            _check_monthly(part, design.evaluation_months)
        report(rerun)  # meets any missing field while the error can still name the file
        return rerun


def _described(finding: Finding) -> dict[str, Any]:
    checks = [
        {"quantity": check.quantity, "claimed": check.claimed, "verdict": check.verdict}
        | check.estimate._asdict()
        for check in finding.checks
    ]
    return {"claim": finding.claim, "verdict": finding.verdict, "checks": checks}


def _check_monthly(part: Any, months: int) -> None:
    if isinstance(part, list):
        _check_numbers(part, months)
    elif not isinstance(part, dict):
        _check_numbers(part)
    else:
        for key, value in part.items():
            _check_monthly(value, len(TOLERANCES) if key == "stalls_by_tolerance" else months)


def _check_numbers(values: Any, *shape: int) -> None:
    numbers = np.array(values)
    if numbers.dtype.kind not in "if" or not np.isfinite(numbers).all():
        raise InputError("a measurement is not a finite number. Run the study again.")
    if numbers.shape != shape:
        raise InputError(
            f"a measurement has the shape {numbers.shape}, where the design has {shape}. "
            "Run the study again."
        )
