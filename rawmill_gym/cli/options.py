"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from rawmill_gym.envs.tracks import TRACKS

POLICY_HELP = (
    "A built-in policy's name, a settings file from `rawmill tune`, a folder from `rawmill train`, "
    "file.py:name, a Stable-Baselines3 zip, or a folder with a zip for each seed. Loading "
    "a .py file or a zip RUNS ITS CODE: use only those that you trust."
)

PolicyArgument = Annotated[str, typer.Argument(help=POLICY_HELP, show_default=False)]
TrackName = Annotated[str, typer.Option("--track", help=f"One of: {', '.join(TRACKS)}.")]
ScenarioSource = Annotated[
    str | None,
    typer.Option(
        "--scenario",
        help="Use other months than the track's: a scenario's name, or the path of a dynamics "
        "table, a twin or a plant's TOML file.",
    ),
]
MonthCount = Annotated[
    int | None,
    typer.Option("--months", help="How many months. Default: 200, or all that a table holds."),
]
SuiteSeed = Annotated[
    int | None,
    typer.Option("--suite-seed", help="Draw a private set of months, for a course or a contest."),
]
Hours = Annotated[float | None, typer.Option("--hours", help="Length of a month. Default: 400.")]
SampleHours = Annotated[
    float | None,
    typer.Option("--sample-hours", help="Length of a period. Default: 1, or a twin's own."),
]
MinCorrelation = Annotated[
    float | None,
    typer.Option(
        "--min-correlation", help="Drop a table's rows whose r is under this. Default: 0.6."
    ),
]
ActionMode = Annotated[
    str | None,
    typer.Option(
        "--action-mode",
        help="What your own policy returns: normalized (the default), percent or increment.",
    ),
]
History = Annotated[
    int | None, typer.Option("--history", help="Lags that your own policy expects. Default: 8.")
]
Wrappers = Annotated[
    str | None,
    typer.Option(
        "--wrappers",
        help="What your own policy was trained under: file.py:name for a function that wraps an "
        "env, the path of a saved VecNormalize, or none. Loading either RUNS ITS CODE.",
    ),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace an earlier result of another kind or size.")
]
Jobs = Annotated[int, typer.Option("--jobs", help="Run on this many local cores.")]
Cluster = Annotated[
    str | None,
    typer.Option(
        "--cluster",
        metavar="ADDRESS",
        help="Run on the Dask scheduler at this address (needs the cluster extra).",
    ),
]
JsonFile = Annotated[Path | None, typer.Option("--json", help="Write the results here as JSON.")]
CsvFile = Annotated[Path | None, typer.Option("--csv", help="Write the figures here as CSV.")]
HtmlFile = Annotated[
    Path | None, typer.Option("--html", help="Write a self-contained report here.")
]
MarkdownFile = Annotated[
    Path | None, typer.Option("--markdown", help="Write the tables here as Markdown.")
]
