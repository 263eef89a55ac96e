"""`rawmill leaderboard`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from rawmill_gym.benchmark.policies.finding import possible_files
from rawmill_gym.benchmark.scoring.ranking import rank_entries
from rawmill_gym.benchmark.scoring.results import (
    join_entries,
    merge_results,
    published_entries,
    published_files,
)
from rawmill_gym.benchmark.scoring.verification import check_summaries, verify_entries
from rawmill_gym.cli import options
from rawmill_gym.cli.ranking_output import RankingFiles, print_ranking
from rawmill_gym.cli.terminal import print_paragraph, workers_with_progress
from rawmill_gym.envs.tracks import find_track
from rawmill_gym.support.errors import InputError


def command(
    results: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE",
            help="Files from `rawmill benchmark --json`. Default: the published entries.",
        ),
    ] = None,
    track: Annotated[
        str | None, typer.Option(help="The track to show. Default: the files', or standard.")
    ] = None,
    published: Annotated[
        bool, typer.Option("--published", help="Add the published entries to those of the files.")
    ] = False,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify",
            help="Run every entry again and compare. This RUNS THE CODE of any .py file or zip "
            "that an entry names.",
        ),
    ] = False,
    json: options.JsonFile = None,
    csv: options.CsvFile = None,
    html: options.HtmlFile = None,
    markdown: options.MarkdownFile = None,
    overwrite: options.Overwrite = False,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
) -> None:
    """Rank stored results, refusing any that are stale or from other months.

    With no file, --track or --verify, the HTML report covers all tracks.
    """
    paths = results or published_files(find_track(track or "standard").name)
    files = RankingFiles(json, csv, html, markdown)
    merged = merge_results(paths)
    contest, entries = merged.contest, merged.entries
    if track is not None and find_track(track).name != contest.track_name:
        raise InputError(f"{paths[0]} is foreign: its track is {contest.track_name}, not {track}.")
    named = [text for e in entries for text in (e.source, e.wrappers) if isinstance(text, str)]
    files.check([*map(str, paths), contest.scenario, *possible_files(named)], contest, overwrite)
    rivals = published_entries(contest)
    if published:
        if not rivals:
            raise InputError(f"Nothing is published on the months of {paths[0]}.")
        entries = join_entries(entries, rivals, "published")
    if verify:
        with workers_with_progress("Verifying", jobs, cluster) as workers:
            entries = verify_entries(entries, contest, workers)
        for path in paths:
            check_summaries(path)
        print_paragraph(
            f"Verified: all {len(entries)} entries give the same results again. The figures below "
            "are those of this run."
        )
    ranking = rank_entries(entries, rivals, contest)
    files.save(
        dataclasses.replace(merged, entries=entries), ranking, not (results or track or verify)
    )
    print_ranking(ranking, contest)
    files.announce()
