"""`rawmill benchmark`."""

from typing import Annotated

import typer

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.policies.finding import policy_names, possible_files
from rawmill_gym.benchmark.scoring.evaluation import run_contest
from rawmill_gym.benchmark.scoring.ranking import rank_entries
from rawmill_gym.benchmark.scoring.results import Results, join_entries, published_entries
from rawmill_gym.benchmark.scoring.roster import STUDY_POLICIES
from rawmill_gym.cli import experiment_options, options
from rawmill_gym.cli.ranking_output import RankingFiles, print_ranking
from rawmill_gym.cli.terminal import print_paragraph, workers_with_progress
from rawmill_gym.cli.twin_output import print_twin_note


def command(
    policies: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="POLICY",
            help=f"{options.POLICY_HELP} Built in: {', '.join(policy_names())}. "
            f"Default: {', '.join(STUDY_POLICIES)}.",
        ),
    ] = None,
    track: options.TrackName = "standard",
    months: options.MonthCount = None,
    scenario: options.ScenarioSource = None,
    suite_seed: options.SuiteSeed = None,
    hours: options.Hours = None,
    sample_hours: options.SampleHours = None,
    min_correlation: options.MinCorrelation = None,
    mill: experiment_options.MillParameters = None,
    action_mode: options.ActionMode = None,
    history: options.History = None,
    wrappers: options.Wrappers = None,
    json: options.JsonFile = None,
    csv: options.CsvFile = None,
    html: options.HtmlFile = None,
    markdown: options.MarkdownFile = None,
    overwrite: options.Overwrite = False,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
) -> None:
    """Compare policies on the same months.

    A policy of your own is placed among the published entries. If one fails, the others still
    finish and the exit status is 1. An interrupted run resumes when it is given again.
    """
    names = list(dict.fromkeys(policies or STUDY_POLICIES))
    files = RankingFiles(json, csv, html, markdown)
    departures = (scenario, hours, sample_hours, min_correlation, experiment_options.mill_of(mill))
    contest = Contest(track, months, suite_seed, *departures)
    files.check([scenario, *possible_files([*names, wrappers])], contest, overwrite)
    with workers_with_progress("Running", jobs, cluster) as workers:
        told = {"action_mode": action_mode, "history": history, "wrappers": wrappers}
        entries = run_contest(names, contest, told, workers)

    published = published_entries(contest)
    is_visitor = any(name not in policy_names() for name in names)
    shown = join_entries(entries, published, "published") if is_visitor else entries
    ranking = rank_entries(shown, published, contest)
    files.save(Results(contest, contest.fingerprint, entries), ranking)
    print_ranking(ranking, contest)
    print_twin_note(contest)
    if len(shown) > len(entries):
        print_paragraph(f"Run now: {', '.join(e.name for e in entries)}. The rest are published.")
    files.announce()
    if ranking.failed:
        raise typer.Exit(1)
