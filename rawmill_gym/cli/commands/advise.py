"""`rawmill advise`."""

import dataclasses
from typing import Annotated

import typer

from rawmill_gym.benchmark.policies.finding import possible_files
from rawmill_gym.cli import options
from rawmill_gym.cli.advice_output import print_advice
from rawmill_gym.cli.decimals import decimal_option
from rawmill_gym.cli.log_options import LogFile, by_heading, print_notes, with_log_options
from rawmill_gym.cli.terminal import print_paragraph
from rawmill_gym.plantdata.advice import Adviser
from rawmill_gym.plantdata.advising.plant import find_plant
from rawmill_gym.plantdata.aims import Aims
from rawmill_gym.plantdata.reading.log_file import read_log
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.support.files import check_outputs, check_replaceable


@with_log_options
def command(
    path: LogFile,
    policy: Annotated[str, typer.Option(help=options.POLICY_HELP)] = "pid",
    scenario: Annotated[
        str | None,
        typer.Option(
            help="The mill's twin, whose gains, targets and limits replace the defaults. "
            "Default: the twin on which the policy was tuned or trained, if any."
        ),
    ] = None,
    max_move: Annotated[
        tuple[float, float] | None,
        decimal_option(
            metavar="LIMESTONE ADDITIVE",
            help="The largest move of each, in % of the mix. Default: from the twin or the log.",
        ),
    ] = None,
    max_move_of: Annotated[
        list[str] | None,
        typer.Option(help="HEADING=NUMBER, the largest move of any feeder; repeatable."),
    ] = None,
    action_mode: options.ActionMode = None,
    history: options.History = None,
    json: options.JsonFile = None,
    *,
    aims: Aims,
    log_format: LogFormat,
) -> None:
    """Print the next setting of every feeder, or refuse if the sheet or the policy is in doubt."""
    check_outputs([json], [path, *log_format.files, *possible_files([policy]), scenario])
    check_replaceable(json, "advice", strictly=True)
    plant = find_plant(policy, aims, scenario)
    sizes = [(name, size) for name, [size] in by_heading("--max-move-of", "NUMBER", max_move_of)]
    every_feeder = not plant.scenario.specification.is_study
    log_format = dataclasses.replace(log_format, every_feeder=every_feeder)
    adviser = Adviser(policy, plant, max_move, sizes, action_mode=action_mode, history=history)
    advice = adviser.advise(read_log(path, log_format, stored=adviser.reading))
    print_notes(advice.notes)
    print_advice(advice)
    if json:
        advice.save(json)
        print_paragraph(f"Wrote {json}")
