"""The files of a rerun, and the generated parts of a page about it."""

import re
from pathlib import Path

from rawmill_gym.study.charts import CHARTS
from rawmill_gym.study.report import headline, report
from rawmill_gym.study.rerun import Rerun
from rawmill_gym.study.result_file import load_rerun
from rawmill_gym.study.size_and_grids import Design
from rawmill_gym.support.figures import save_figure
from rawmill_gym.support.files import check_replaceable, refuse_to_replace
from rawmill_gym.support.text import fill_blocks

RESULT_FILE, REPORT_FILE = "study.json", "study.md"
FILES = (RESULT_FILE, REPORT_FILE, *CHARTS)
_SIZE = re.compile(r"<!-- \d+ months of \d+ h -->")


def check_folder(folder: Path, design: Design, overwrite: bool) -> None:
    """Refuse to replace, unasked, the result or the report of a rerun of another size."""
    result, report_file = folder / RESULT_FILE, folder / REPORT_FILE
    has_result = check_replaceable(result, "study")
    if overwrite:
        return
    if has_result and load_rerun(result).design != design:
        refuse_to_replace(folder, "a study of another size")
    if report_file.is_file():
        size = _SIZE.search(report_file.read_text("utf-8", "replace"))
        if size and size[0] != _size_mark(design):
            refuse_to_replace(folder, "the report of a study of another size")


def _size_mark(design: Design) -> str:
    return f"<!-- {design.evaluation_months} months of {design.hours} h -->"


def save_charts(folder: Path, rerun: Rerun) -> None:
    for name, draw in CHARTS.items():
        save_figure(draw(rerun), folder / name)


def markdown_report(rerun: Rerun) -> str:
    """Every table, and links to the charts in the same folder."""
    tables = [section.markdown() for section in report(rerun).values()]
    images = [f"![{Path(name).stem}]({name})\n" for name in CHARTS]
    return "\n".join(
        [
            "# The study, rerun\n",
            f"{headline(rerun)}\n",
            *tables,
            *images,
            f"{_size_mark(rerun.design)}\n",
        ]
    )


def fill_page(page: str, rerun: Rerun) -> str:
    """Put each section between its `<!-- study: NAME -->` and the next `<!-- end -->`."""
    blocks = {name: section.markdown() for name, section in report(rerun).items()}
    return fill_blocks(page, "study", blocks)
