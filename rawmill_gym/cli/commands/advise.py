"""`rawmill advise`."""

from typing import Annotated

import typer

from rawmill_gym.benchmark.policies.finding import possible_files
from rawmill_gym.cli import options
from rawmill_gym.cli.advice_output import print_advice
from rawmill_gym.cli.decimals import decimal_option
from rawmill_gym.cli.log_options import LogFile, print_notes, with_log_options
from rawmill_gym.cli.log_outputs import check_document_output
from rawmill_gym.cli.terminal import print_paragraph
from rawmill_gym.plantdata.advice import Adviser
from rawmill_gym.plantdata.advising.plant import find_plant
from rawmill_gym.plantdata.aims import Aims
from rawmill_gym.plantdata.reading.log_file import read_log
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.support.files import check_outputs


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
    action_mode: options.ActionMode = None,
    history: options.History = None,
    json: options.JsonFile = None,
    *,
    aims: Aims,
    log_format: LogFormat,
) -> None:
    """Print the next setting of every feeder, or refuse if the sheet or the policy is in doubt."""
    check_outputs([json], [path, *log_format.files, *possible_files([policy]), scenario])
    check_document_output(json, "advice")
    plant = find_plant(policy, aims, scenario)
    adviser = Adviser(policy, plant, max_move, action_mode=action_mode, history=history)
    advice = adviser.advise(read_log(path, log_format, stored=adviser.reading))
    print_notes(advice.notes)
    print_advice(advice)
    if json:
        advice.save(json)
        print_paragraph(f"Wrote {json}")
