"""Showing and saving a ranking, for the commands that make one."""

from dataclasses import dataclass
from pathlib import Path

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.presenting import tables
from rawmill_gym.benchmark.scoring.ranking import Ranking
from rawmill_gym.benchmark.scoring.results import Results, check_result_path
from rawmill_gym.cli.terminal import print_paragraph, print_table
from rawmill_gym.support.files import (
    check_outputs,
    check_replaceable,
    check_same_table,
    write_atomically,
)


def print_ranking(ranking: Ranking, contest: Contest, details: bool = True) -> None:
    """The tables and their notes."""
    print_paragraph(contest.describe())
    for table in tables.headline_tables(ranking) + (tables.detail_tables(ranking) * details):
        print()
        print_paragraph(table.title)
        print_table(table.header, table.rows)
    print()
    for note in tables.notes(ranking, contest):
        print_paragraph(note)


@dataclass(frozen=True)
class RankingFiles:
    """The files that were asked for. They are checked before any work is done."""

    json: Path | None
    csv: Path | None
    html: Path | None
    markdown: Path | None

    def check(self, inputs: list[str | None], contest: Contest, overwrite: bool) -> None:
        check_outputs(vars(self).values(), inputs)
        check_same_table(self.csv, ("name", "kind"))
        for option, path in vars(self).items():
            if path:
                check_replaceable(path, "result" if option == "json" else option)
        if self.json:
            check_result_path(self.json, contest, overwrite)

    def save(self, results: Results, ranking: Ranking, all_tracks: bool = False) -> None:
        """The JSON holds `results` alone; the others show the whole `ranking`.

        With `all_tracks`, the HTML shows every published entry.

        Call it before printing, so that a closed pipe loses nothing.
        """
        contest = results.contest
        if self.json:
            results.save(self.json, {s.entry.name: s.remarks() for s in ranking.scored})
        if self.csv:
            tables.save_csv(self.csv, ranking)
        if self.markdown:
            shown = tables.headline_tables(ranking) + tables.detail_tables(ranking)
            lines = [contest.describe(), *tables.notes(ranking, contest)]
            write_atomically(self.markdown, tables.as_markdown(shown, lines))
        if self.html:
            from rawmill_gym.benchmark.presenting import report  # Matplotlib is slow to import

            page = (
                report.html_of_all_tracks() if all_tracks else report.html_report(results, ranking)
            )
            write_atomically(self.html, page)

    def announce(self) -> None:
        for path in filter(None, vars(self).values()):
            print_paragraph(f"Wrote {path}")
