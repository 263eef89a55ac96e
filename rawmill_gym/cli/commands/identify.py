"""`rawmill identify`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rawmill_gym.cli.decimals import decimal_option
from rawmill_gym.cli.identification_output import (
    print_identification,
    print_too_quiet,
    print_vague_gains,
)
from rawmill_gym.cli.log_options import LogFile, print_notes, with_log_options
from rawmill_gym.cli.terminal import print_paragraph
from rawmill_gym.plantdata.aims import Aims, target_options
from rawmill_gym.plantdata.identification import TooQuiet, check_expected_gains, identify
from rawmill_gym.plantdata.reading.log_file import read_log
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.process.table.dynamics import TABLE_COLUMNS
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.files import check_outputs, check_replaceable, check_same_table


@with_log_options
def command(
    path: LogFile,
    out: Annotated[Path, typer.Option(help="The twin to write.")] = Path("twin.json"),
    table: Annotated[
        Path | None,
        typer.Option(help="The dynamics table to write. Default: beside the twin, NAME-table.csv."),
    ] = None,
    expected_gains: Annotated[
        tuple[float, float] | None,
        decimal_option(
            metavar="LSF SM",
            help="From your raw-mix design: LSF per % of limestone, and SM per % of additive "
            "(negative for iron ore). The fit starts from these. Default: a mass balance with "
            "ordinary materials.",
        ),
    ] = None,
    *,
    aims: Aims,
    log_format: LogFormat,
) -> None:
    """Fit a mill's gains, lags and drift to its log, and write a twin of it.

    If the log is too quiet, or a feed shows no effect, nothing is written, a feed test is proposed
    and the exit status is 1.
    """
    if table and aims.am_target:
        raise InputError("A dynamics table holds two feeds. Leave out --table or --am-target.")
    table = table or out.parent / f"{out.stem}-table.csv"
    check_outputs([out, table], [path, *log_format.files])
    check_replaceable(out, "twin", strictly=True)
    check_same_table(
        None if aims.am_target else table, TABLE_COLUMNS, strictly=True, option="--table"
    )
    check_expected_gains(expected_gains)
    log = aims.controlled(read_log(path, log_format))
    specification, notes = aims.for_log(log)
    print_notes([*log.notes, *notes, *aims.doubts_of_defaults(log, specification).values()])
    guessed = aims.guessed_targets(log)
    found = identify(log, specification, expected_gains, guessed_targets=guessed)
    if isinstance(found, TooQuiet):
        print_too_quiet(found, log)
        raise typer.Exit(1)

    written = [out] if found.table is None else [out, table]
    said = [f"{'Replaced' if file.exists() else 'Wrote'} {file}." for file in written]
    found.twin.save(out)
    if found.table is not None:
        found.table.save(table)
    print_notes(found.notes)
    print_identification(found, log)
    print_paragraph(" ".join(said))
    if guessed:
        print_paragraph(
            "Warning: the twin's targets are not this mill's, so advise will refuse them. Run this "
            f"again with yours; the log suggests {target_options(log, guessed)}."
        )
    if found.test:
        print_vague_gains(found, found.test, log)
    elif not guessed:
        print_paragraph(f"Next: rawmill tune pid --scenario {shlex.quote(str(out))}")
