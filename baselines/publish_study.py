"""Bring the tables and charts of docs/study.md in line with baselines/study.json.

python baselines/publish_study.py [--rerun] [--jobs N] [--cluster ADDRESS]
"""

from pathlib import Path
from typing import Annotated

import typer

from rawmill_gym.cli.options import Cluster, Jobs
from rawmill_gym.cli.terminal import run_script, workers_with_progress
from rawmill_gym.study.documents import fill_page, save_charts
from rawmill_gym.study.rerun import run_study
from rawmill_gym.study.result_file import load_rerun, save_rerun
from rawmill_gym.study.size_and_grids import FULL
from rawmill_gym.support.files import write_atomically

RESULT = Path(__file__).resolve().with_name("study.json")
PAGE = RESULT.parents[1] / "docs" / "study.md"


def main(
    rerun: Annotated[bool, typer.Option("--rerun", help="First run the whole study.")] = False,
    jobs: Jobs = 1,
    cluster: Cluster = None,
) -> None:
    """Write the stored result's verdicts, the page's tables and its charts."""
    with workers_with_progress("Study", jobs, cluster) as workers:
        result = run_study(FULL, workers) if rerun else load_rerun(RESULT)
    save_rerun(RESULT, result)
    write_atomically(PAGE, fill_page(PAGE.read_text(encoding="utf-8"), result))
    save_charts(PAGE.with_name("images"), result)
    print(f"Wrote {RESULT}, {PAGE} and its charts. Check that the page's prose still holds.")


if __name__ == "__main__":
    run_script(main)
