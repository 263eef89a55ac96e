"""Showing advice in the plant's own names and units."""

from itertools import compress

from rawmill_gym.cli.terminal import print_paragraph, print_table
from rawmill_gym.plantdata.advice import Advice
from rawmill_gym.plantdata.feed_limits import are_held
from rawmill_gym.plantdata.feeders import feed_names, shares


def print_advice(advice: Advice) -> None:
    """The last sample, every feeder's next setting, and what else that will do."""
    log, targets = advice.log, advice.specification.targets
    lime, *others = log.labels
    results = [
        f"{label.name} {result:.3f} for {target:g}"
        for label, result, target in zip(others, log.moduli[-1, 1:], targets[1:], strict=True)
    ]
    results[-1] = f"and {results[-1]}"
    print()
    print_paragraph(
        f"Last sample, {log.moment(-1)} (row {log.rows[-1]}): {lime.name} "
        f"{lime.shown(log.moduli[-1, 0]):.{2 if lime.points == 1 else 3}f} for a target of "
        f"{lime.shown(targets[0]):g}, {', '.join(results)}."
    )
    _print_feeders(advice)
    sizes = map("{:g} % for {!r}".format, advice.moves.limits, feed_names(log))
    limits = compress(sizes, ~are_held(advice.specification))
    print_paragraph(
        f"The largest move, set by {advice.moves.limited_by}, is {' and '.join(limits)} "
        f"(--max-move{'-of' * log.holds_am})."
    )
    if (am := advice.am) and not log.holds_am:
        print_paragraph(
            f"AM is not controlled. These moves should take it from {am.last:.2f} to about "
            f"{am.last + am.change:.2f} ({am.change:+z.2f}, give or take "
            f"{max(am.margin, 0.01):.2f})."
        )
    for warning in advice.warnings:
        print_paragraph(str(warning))


def _print_feeders(advice: Advice) -> None:
    log, specification = advice.log, advice.specification
    lasts, nexts = shares(log)[-1], advice.moves.shares
    names, roles = [each.heading for each in log.feeders], [each.part_of for each in log.feeders]
    limits = {
        role: "held" if held else f"{low:g} to {high:g}{' together' * (roles.count(role) > 1)}"
        for role, low, high, held in zip(
            specification.feeds,
            specification.feed_low,
            specification.feed_high,
            are_held(specification),
            strict=True,
        )
    }
    has_rest = not set(roles) <= set(specification.feeds)
    if abs(nexts[-1] - lasts[-1]) > 1e-9 or not has_rest or lasts[-1] > 1:
        names.append("the rest" if has_rest else "clay (the rest)")
    lasts, nexts = lasts[: len(names)], nexts[: len(names)]
    columns = {
        "feed, %": names,
        "last": [f"{feed:.2f}" for feed in lasts],
        "next": [f"{feed:.2f}" for feed in nexts],
        "change": [f"{change:+z.2f}" for change in nexts - lasts],
        "limits": [limits.get(role, "") for role in [*roles, "other"][: len(names)]],
    }
    if flow := log.last_total_flow:
        columns[f"next, t/h of {flow:.4g}"] = [f"{feed * flow / 100:.2f}" for feed in nexts]
        if any(in_kilograms := ["kg" in name.lower() for name in names]):
            columns["kg/h"] = [
                f"{feed * flow * 10:.0f}" if shown else ""
                for feed, shown in zip(nexts, in_kilograms, strict=True)
            ]
    elif any(each.unit == "fraction" for each in log.feeders):
        columns["next, as a fraction"] = [f"{feed / 100:.4f}" for feed in nexts]
    print_table(list(columns), list(zip(*columns.values(), strict=True)))
