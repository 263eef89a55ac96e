"""`rawmill study`."""

from pathlib import Path
from typing import Annotated

import typer

from rawmill_gym.cli import options
from rawmill_gym.cli.terminal import print_paragraph, print_table, workers_with_progress
from rawmill_gym.study import documents
from rawmill_gym.study.report import headline, report
from rawmill_gym.study.rerun import fingerprints, run_study
from rawmill_gym.study.result_file import load_rerun, save_rerun
from rawmill_gym.study.size_and_grids import FULL, QUICK
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.files import check_outputs, write_atomically


def command(
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder for the charts, the tables and the JSON. "
            "Default: runs/study, or runs/study-quick."
        ),
    ] = None,
    quick: Annotated[
        bool,
        typer.Option("--quick", help="A few short months and coarse grids: seconds, not minutes."),
    ] = False,
    load: Annotated[
        Path | None,
        typer.Option(help="Run nothing: report on this study.json of an earlier run."),
    ] = None,
    overwrite: options.Overwrite = False,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
) -> None:
    """Rerun the study of PID against DMC on generated months, and test each of its claims."""
    if load and quick:
        raise InputError("Give --quick or --load, not both: --load runs nothing.")
    loaded = load_rerun(load) if load else None
    if loaded and loaded.fingerprints != fingerprints(loaded.design):
        raise InputError(f"{load} is stale: its months have changed. Run the study again.")
    design = loaded.design if loaded else QUICK if quick else FULL
    out = out or Path("runs", "study" if design == FULL else "study-quick")
    names = [name for name in documents.FILES if not (load and name == documents.RESULT_FILE)]
    check_outputs([out / name for name in names], [load])
    documents.check_folder(out, design, overwrite)
    if loaded:
        rerun = loaded
    else:
        with workers_with_progress("Study", jobs, cluster) as workers:
            rerun = run_study(design, workers)
        save_rerun(out / documents.RESULT_FILE, rerun)
    write_atomically(out / documents.REPORT_FILE, documents.markdown_report(rerun))
    documents.save_charts(out, rerun)

    print_paragraph(headline(rerun))
    for table, notes in report(rerun).values():
        print(f"\n{table.title}\n")
        print_table(table.header, table.rows)
        for note in notes:
            print()
            print_paragraph(note)
    print()
    print_paragraph(f"Wrote to {out}: {', '.join(names)}.")
