"""Write the published figures into the README and the docs, from the package's result files.

python scripts/update_docs.py
"""

import functools
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from rawmill_gym import make_policy
from rawmill_gym.agents.agent import Agent
from rawmill_gym.agents.store import PRETRAINED, agent_files, load_agent
from rawmill_gym.benchmark.presenting import tables
from rawmill_gym.benchmark.presenting.charts import adaptation_chart, overview_chart
from rawmill_gym.benchmark.presenting.overview import overview_table, published_rankings
from rawmill_gym.benchmark.scoring import statistics
from rawmill_gym.benchmark.scoring.entry import Entry
from rawmill_gym.benchmark.scoring.roster import learned_roster
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.envs.tracks import TRACKS
from rawmill_gym.envs.trend_chart import draw_trends
from rawmill_gym.support.figures import new_figure, save_figure
from rawmill_gym.support.files import write_atomically
from rawmill_gym.support.text import fill_blocks, markdown_table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REWARD_AGENTS = {"std": "ppo", "in_band": "ppo-in-band", "crossing": "ppo-crossing"}
RANKINGS = published_rankings()


def entries(track: str) -> dict[str, Entry]:
    return {standing.entry.name: standing.entry for standing in RANKINGS[track].scored}


@functools.cache
def seeds(track: str, name: str) -> list[Agent]:
    return list(map(load_agent, agent_files(PRETRAINED / track / name)))


def with_interval(entry: Entry) -> str:
    return "{:.3f} ({:.3f} to {:.3f})".format(entry.score, *entry.score_ci)


def overview() -> str:
    return markdown_table(*overview_table(RANKINGS)[1:])


def rankings() -> str:
    sections = []
    for name, track in TRACKS.items():
        ranked, privileged = tables.headline_tables(RANKINGS[name])
        rows = [row[:4] for row in ranked.rows] + [["privileged", *r[:3]] for r in privileged.rows]
        table = markdown_table(ranked.header[:4], rows)
        sections.append(f"## {name}\n\n{track.summary[0].upper()}{track.summary[1:]}.\n\n{table}")
    return "\n\n".join(sections)


def fleet() -> str:
    rows = [
        [
            s.entry.name + " (privileged)" * (s.rank is None),
            with_interval(s.entry),
            f"{s.entry.worst_tenth:.2f}",
            "-" if s.worse_than_hold is None else f"{s.worse_than_hold:.0%}",
        ]
        for s in RANKINGS["fleet"].scored
    ]
    return markdown_table(["policy", "score", "worst tenth", "months worse than hold"], rows)


def adaptive() -> str:
    names = ("dmc", "pid", "pid-tuned", "mpc-adaptive", "mpc-kalman")
    rows = [[name, with_interval(entries("standard")[name])] for name in names]
    return markdown_table(["policy", "score on standard"], rows)


def headroom() -> str:
    """How far the best unprivileged entry is ahead of `pid-tuned`, paired by month."""
    rows = []
    for track in (name for name, each in TRACKS.items() if each.env_id == "RawMillChem-v0"):
        pid, best = entries(track)["pid-tuned"], RANKINGS[track].ranked[0].entry
        ratios = statistics.bootstrap(best.monthly_scores) / statistics.bootstrap(
            pid.monthly_scores, 1
        )
        spread = "{:.1f} to {:.1f} %".format(*statistics.percentile_interval(100 * (1 - ratios)))
        lead = f"{100 * (1 - best.score / pid.score):.1f} %"
        rows.append([track, f"{pid.score:.3f}", best.name, f"{best.score:.3f}", lead, spread])
    return markdown_table(
        ["track", "pid-tuned", "best entry", "its score", "lead", "95 % interval"], rows
    )


def training() -> str:
    rows = []
    for track in TRACKS:
        for name in learned_roster(track):
            curves = [agent.training["curve"] for agent in seeds(track, name)]
            steps, seconds = (
                np.median([c[key][-1] for c in curves]) for key in ("steps", "cpu_seconds")
            )
            scores = entries(track)[name].monthly_scores.mean(axis=1)
            span = f"{scores.min():.3f} to {scores.max():.3f}"
            rows.append(
                [track, name, str(len(curves)), span, f"{steps / 1e6:.1f}", f"{seconds:.0f}"]
            )
    return markdown_table(
        ["track", "agent", "seeds", "scores", "million steps", "CPU s a seed"], rows
    )


def rewards() -> str:
    [table] = tables.headline_tables(RANKINGS["standard"])[:1]
    figures = {row[1]: row[4:] for row in table.rows}
    rows = [
        [reward, name, *figures[name]] for reward, name in {**REWARD_AGENTS, "-": "pid"}.items()
    ]
    return markdown_table(["reward", "policy", *table.header[4:]], rows)


def learning_curves() -> Figure:
    tracks = [track for track in TRACKS if learned_roster(track)]
    names = sorted(
        {name for track in tracks for name in learned_roster(track)}
        - {"ppo-in-band", "ppo-crossing"}
    )
    figure, lines = new_figure(12, 6.4), {}
    for panel, track in zip(figure.subplots(2, 4).flat, tracks, strict=True):
        for name in (name for name in learned_roster(track) if name in names):
            for curve in (agent.training["curve"] for agent in seeds(track, name)):
                colour = colormaps["tab20"](2 * names.index(name) % 19)
                [lines[name]] = panel.plot(
                    curve["cpu_seconds"], curve["score"], color=colour, linewidth=0.8
                )
        lowest = min(min(line.get_ydata()) for line in panel.lines)
        panel.set(title=track, xlabel="CPU seconds", ylim=(lowest - 0.01, lowest + 0.2), xlim=0)
    figure.supylabel("score on training months")
    figure.legend(
        [lines[n] for n in names],
        names,
        loc="outside lower center",
        ncols=6,
        frameon=False,
    )
    return figure


def mill_picture() -> Figure:
    envs = TRACKS["standard"].changed(hours=200).make(1)
    runs = {
        label: {key: series[:, 0] for key, series in rollout.trace.items()}
        for label, name in (("feeds held", "hold"), ("under MPC", "mpc-kalman"))
        for rollout in [run_months(envs, make_policy(name, envs), Suite(1))]
    }
    specification = envs.settings.interface.specification
    figure = draw_trends(np.arange(201), runs, specification, new_figure(9, 5.8))
    for line in (*(panel.lines[-2] for panel in figure.axes), figure.legends[0].get_lines()[0]):
        line.set_color("0.65")
    return figure


def updated_pages() -> dict[Path, str]:
    """Each page as it should be."""
    writers = (overview, rankings, fleet, adaptive, headroom, training, rewards)
    blocks = {writer.__name__: writer() for writer in writers}
    return {page: fill_blocks(page.read_text("utf-8"), "published", blocks) for page in PAGES}


if __name__ == "__main__":
    for path, text in updated_pages().items():
        write_atomically(path, text)
    figures = {
        "mill": mill_picture(),
        "overview": overview_chart(RANKINGS),
        "adaptation": adaptation_chart(RANKINGS["fleet"]),
        "learning-curves": learning_curves(),
    }
    for name, figure in figures.items():
        save_figure(figure, ROOT / "docs" / "images" / f"{name}.png")
