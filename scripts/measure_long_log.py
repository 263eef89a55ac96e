"""Time `rawmill assess` and `rawmill identify` on ten simulated years of hourly rows (Linux)."""

import datetime as dt
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl

from rawmill_gym.cli.terminal import run_script
from rawmill_gym.plantdata.simulated_log import logs_under_pid
from rawmill_gym.support.text import markdown_table, write_csv

HEADER = ("Time", "Limestone %", "Iron ore %", "LSF", "SM")
COMMANDS = (
    "assess log.csv --json out.json",
    "assess log.csv --chart out.png",
    "assess log.xlsx --json out.json",
    "assess lab.csv feeders.csv --json out.json",
    "assess tags.csv --json out.json",
    "assess days.csv --json out.json",
    "identify log.csv --out twin.json",
)


def write_logs(folder: Path, hours: int) -> None:
    [log] = logs_under_pid("RawMill-v0", 0, 1, hours)
    start, values = dt.datetime(2015, 1, 1), np.c_[log.feeds, log.moduli].tolist()
    rows = [[start + dt.timedelta(hours=hour), *row] for hour, row in enumerate(values)]
    write_csv(folder / "log.csv", HEADER, ([f"{t:%d/%m/%Y %H:%M}", *rest] for t, *rest in rows))
    write_csv(folder / "lab.csv", (HEADER[0], *HEADER[3:]), ([r[0], *r[3:]] for r in rows))
    write_csv(folder / "feeders.csv", HEADER[:3], (row[:3] for row in rows))
    tagged = ([HEADER[place], row[0], row[place]] for place in range(1, 5) for row in rows)
    write_csv(folder / "tags.csv", ("Tag", "Time", "Value"), tagged)
    blocks: list[Sequence[object]] = []
    for moment, *rest in rows:
        blocks += [] if moment.hour else [[], [f"Date: {moment:%d/%m/%Y}"], HEADER]
        blocks.append([f"{moment:%H:%M}", *rest])
    write_csv(folder / "days.csv", ["Raw mill"], blocks)
    book = openpyxl.Workbook(write_only=True)
    worksheet = book.create_sheet()
    for row in (HEADER, *rows):
        worksheet.append(row)
    book.save(folder / "log.xlsx")


def measure(command: str, folder: Path) -> list[str]:
    began = time.monotonic()
    arguments = [sys.executable, "-m", "rawmill_gym", *command.split()]
    process = subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"rawmill {command} failed.")
    seconds = usage.ru_utime + usage.ru_stime, time.monotonic() - began
    return [command, *(f"{s:.1f}" for s in seconds), f"{usage.ru_maxrss / 1024:.0f}"]


def main(hours: int = 87_660) -> None:
    """Each command runs in a process of its own, start-up included."""
    with tempfile.TemporaryDirectory() as name:
        with ProcessPoolExecutor(1) as pool:  # a command's peak would count this process's memory
            pool.submit(write_logs, Path(name), hours).result()
        rows = [measure(command, Path(name)) for command in COMMANDS]
    print(markdown_table(["command", "CPU, s", "wall, s", "peak memory, MB"], rows))


if __name__ == "__main__":
    run_script(main)
