"""A rerun in words and tables of plain text, for the terminal and for Markdown."""

import math
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.baselines.adaptive_dmc import AdaptiveDMCSettings
from rawmill_gym.benchmark.presenting.tables import Table, as_markdown
from rawmill_gym.process.response import STUDY_CUTOFF
from rawmill_gym.process.specification import MODULI
from rawmill_gym.study.comparison import TOLERANCES
from rawmill_gym.study.experiments import EXPERIMENTS
from rawmill_gym.study.findings import RULE, all_findings
from rawmill_gym.study.pulse import nominal_gains, nominal_pulse
from rawmill_gym.study.rerun import Rerun
from rawmill_gym.study.sampling import CASES, PERIODS
from rawmill_gym.study.size_and_grids import FULL, PUBLISHED, STUDY_MONTHS
from rawmill_gym.study.verdicts import (
    CONTRADICTED,
    HOLDS,
    UNCLEAR,
    Check,
    Estimate,
    Finding,
    difference,
    mean,
)

_EFFECTS = {HOLDS: "helps", CONTRADICTED: "hurts", UNCLEAR: "unclear"}


class Section(NamedTuple):
    table: Table
    notes: list[str]

    def markdown(self) -> str:
        return as_markdown([self.table], self.notes)


def headline(rerun: Rerun) -> str:
    """What was run."""
    design = rerun.design
    text = (
        f"Generated months of {design.hours} h, not the plant's data: {design.training_months} "
        f"training months for the searches and {design.evaluation_months} evaluation months for "
        "the verdicts."
    )
    if design != FULL:
        text += " This is a reduced run with coarse grids: do not quote its figures or verdicts."
    return text


def report(rerun: Rerun) -> dict[str, Section]:
    """The sections by name, in reading order."""
    findings = all_findings(rerun)
    return {
        "pulse": _pulse(),
        "searches": _searches(rerun),
        "search-checks": _checks("Checks of the searches", findings["searches"]),
        "months": _months(rerun),
        "stalls": _stalls(rerun),
        "finding-checks": _checks("Checks of the findings", findings["findings"]),
        "experiments": _experiments(rerun),
        "sampling": _sampling(rerun),
        "conjecture-checks": _checks("Checks of the conjecture", findings["conjecture"]),
        "verdicts": _verdicts([finding for part in findings.values() for finding in part]),
    }


def _pulse() -> Section:
    rows = []
    for hours in PERIODS:
        taps = nominal_pulse(hours)
        shares = (f"{100 * part.sum():.1f} %" for part in (taps, taps[:2]))
        rows.append([f"{hours:g} h", f"{STUDY_CUTOFF * hours:g}", str(len(taps)), *shares])
    header = ["period", "cut-off", "taps kept", "their share of the gain", "in the first two"]
    listed = ", ".join(f"{tap:.6f}" for tap in nominal_pulse(1.0))
    return Section(Table("LSF's nominal pulse response", header, rows), [f"At 1 h: {listed}."])


def _searches(rerun: Rerun) -> Section:
    design, study = rerun.design, AdaptiveDMCSettings()
    fits, scores = np.array(rerun.identification_search), np.array(rerun.controller_search)
    rows = []
    for owner, point in (("ours", rerun.best), ("the study's", study)):
        fit = fits[design.taps.index(point.taps), design.forgetting.index(point.forgetting)]
        words = f"taps {point.taps}, forgetting {point.forgetting:g}"
        rank = f"{np.sum(fits > fit) + 1} of {fits.size}"
        rows.append(["summed R^2", owner, words, f"{fit:.3f}", rank])
    for owner, point in (("ours", rerun.best), ("the study's", study)):
        p, m, factor = point.prediction_horizon, point.control_horizon, point.move_weights[0]
        score = scores[design.horizons.index((p, m)), design.move_factors.index(factor)]
        rank = f"{np.sum(scores < score) + 1} of {scores.size}"
        rows.append(["score", owner, f"p {p}, m {m}, factor {factor:g}", f"{score:.3f}", rank])
    title = f"The grid searches, on {design.training_months} training months"
    ours, published = rerun.confirmation["score"]["best"], rerun.experiments["dmc"]["score"]
    note = (
        "Both points of the second search use the taps and the forgetting that won our first. "
        "On the evaluation months, DMC scores "
        f"{_with_interval(mean(ours), '.3f')} with all our best settings and "
        f"{_with_interval(mean(published), '.3f')} with all the study's; pid scores 1."
    )
    return Section(
        Table(title, ["measure", "best point", "settings", "value", "rank"], rows), [note]
    )


def _months(rerun: Rerun) -> Section:
    shown = min(STUDY_MONTHS, rerun.design.evaluation_months)

    def cell(values: list[float], style: str) -> str:
        months = np.array(values[:shown])
        return f"{months.mean():{style}} ({months.min():{style}} to {months.max():{style}})"

    rows = [
        [
            key.upper(),
            name,
            cell(run["std"][key], style),
            cell(run["in_band"][key], ".0%"),
            cell(run["crossings"][key], ".0f"),
        ]
        for key, style in zip(MODULI, (".2f", ".3f"), strict=True)
        for name, run in rerun.controllers.items()
    ]
    title = f"The first {shown} evaluation months: mean (lowest to highest month)"
    return Section(Table(title, ["modulus", "policy", "std", "in band", "crossings"], rows), [])


def _stalls(rerun: Rerun) -> Section:
    rows = [
        [key.upper(), name, *(f"{n:.1f}" for n in run["stalls_by_tolerance"][key][::2])]
        for key in MODULI
        for name, run in rerun.controllers.items()
    ]
    header = ["modulus", "policy", *(f"{share:g}" for share in TOLERANCES[::2])]
    title = "Stalls a month in those months, by tolerance in half widths of the band"
    return Section(Table(title, header, rows), [])


def _experiments(rerun: Rerun) -> Section:
    rows = []
    for name, experiment in EXPERIMENTS.items():
        run, parent = rerun.experiments[name], experiment.parent
        effect = ["-", "-"]
        if parent:
            change = Check(
                name, difference(run["score"], rerun.experiments[parent]["score"]), below=0
            )
            effect = [_with_interval(change.estimate, "+.3f"), _EFFECTS[change.verdict]]
        score = f"{np.mean(run['score']):.3f}"
        rows.append(
            [name, parent or "-", experiment.change, _pair(run["gain"], 2, 2), score, *effect]
        )
    header = ["experiment", "from", "one change", "gains", "score", "change (95 %)", "effect"]
    note = (
        "Gains: the median steady gain in the controller's model, of LSF on limestone and of SM on "
        f"additive. The mill's are {_pair(nominal_gains(), 2, 2)}. pid scores 1. "
        "A change helps or hurts if its paired interval lies wholly below or above 0."
    )
    return Section(Table("Why the study's DMC loses", header, rows), [note])


def _sampling(rerun: Rerun) -> Section:
    rows = []
    for case in CASES:
        run = rerun.sampling[str(case)]
        factors = f"{run['gain_factor']:g} / {run['move_factor']:.2g}"
        rows.append(
            [
                case.treatment,
                case.scenario,
                f"{case.sample_hours:g} h",
                *(_pair(run["std"][name], 2, 3) for name in ("pid", "dmc")),
                _with_interval(mean(run["score"]), ".3f"),
                factors if case.treatment == "retuned" else "-",
            ]
        )
    header = ["settings", "scenario", "period", "PID std", "DMC std", "DMC score (95 %)", "factors"]
    note = (
        f"Published: the study's numbers unchanged, {PUBLISHED['taps']} taps at any period. "
        "Rescaled: taps, horizons, memory, opening and move weights cover the same hours as at "
        "1 h. Retuned: rescaled, then one factor on the PID's gains and one on the DMC's move "
        "weights, chosen on training months. Stds are LSF / SM, and a score is against the PID of "
        "its own row."
    )
    return Section(Table("Shorter periods and steadier materials", header, rows), [note])


def _checks(title: str, findings: list[Finding]) -> Section:
    """Each claim on a row of its own, above its checks."""
    rows = []
    for finding in findings:
        rows.append([finding.claim, "", "", finding.verdict.upper()])
        for check in finding.checks:
            measured = _with_interval(check.estimate, _three_digits(check.estimate))
            rows.append([f"- {check.quantity}", measured, check.claimed, check.verdict])
    return Section(Table(title, ["claim", "measured (95 %)", "claimed", "verdict"], rows), [])


def _verdicts(findings: list[Finding]) -> Section:
    rows = []
    for finding in findings:
        verdicts = [check.verdict for check in finding.checks]
        counts = (str(verdicts.count(verdict)) for verdict in (HOLDS, UNCLEAR, CONTRADICTED))
        rows.append([finding.claim, finding.verdict, " / ".join(counts)])
    against = [finding.claim for finding in findings if finding.verdict == CONTRADICTED]
    summary = (
        f"Our months disagree with the study here. They contradict: {'; '.join(against)}."
        if against
        else "Our months contradict none of these claims."
    )
    header = ["claim", "verdict", "checks: hold / unclear / contradicted"]
    return Section(Table("Verdicts", header, rows), [RULE, summary])


def _pair(by_modulus: dict[str, Any], lsf_decimals: int, sm_decimals: int) -> str:
    return f"{by_modulus['lsf']:.{lsf_decimals}f} / {by_modulus['sm']:.{sm_decimals}f}"


def _three_digits(estimate: Estimate) -> str:
    largest = max(map(abs, estimate)) or 1.0
    return f".{min(4, max(0, 2 - math.floor(math.log10(largest))))}f"


def _with_interval(estimate: Estimate, style: str) -> str:
    return f"{estimate.value:{style}} ({estimate.low:{style}} to {estimate.high:{style}})"
