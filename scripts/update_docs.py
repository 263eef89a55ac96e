"""Write the published figures into the README and the docs, from the package's result files.

python scripts/update_docs.py
"""

import functools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from rawmill_gym.agents.agent import Agent
from rawmill_gym.agents.store import PRETRAINED, agent_files, load_agent
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.presenting import tables
from rawmill_gym.benchmark.presenting.charts import adaptation_chart, ranking_chart
from rawmill_gym.benchmark.scoring import statistics
from rawmill_gym.benchmark.scoring.entry import Entry
from rawmill_gym.benchmark.scoring.ranking import Ranking, rank_entries
from rawmill_gym.benchmark.scoring.results import published_entries
from rawmill_gym.benchmark.scoring.roster import learned_roster
from rawmill_gym.envs.tracks import TRACKS
from rawmill_gym.support.figures import new_figure, save_figure
from rawmill_gym.support.files import write_atomically
from rawmill_gym.support.text import fill_blocks, markdown_table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MAIN_TRACKS = ("standard", "silo")
HEADLINE = (
    "apg-memory",
    "apg",
    "mpc-kalman",
    "ppo",
    "pid-tuned",
    "dmc-tuned",
    "pid",
    "dmc",
    "constrained-dmc",
)
REWARD_AGENTS = {"std": "ppo", "in_band": "ppo-in-band", "crossing": "ppo-crossing"}
NOT_CHARTED = ("hold", "oracle", "ppo-in-band", "ppo-crossing")
MODEL_FREE = ("ppo", "ppo-long", "ppo-linear", "sac", "td3")
TARGETS = [  # who, the policies of which the best counts, and the aims on the main tracks
    ("pid-tuned", ("pid-tuned",), (0.945, 0.75)),
    ("dmc-tuned", ("dmc-tuned",), (0.95, None)),
    ("mpc-kalman", ("mpc-kalman",), (0.92, 0.69)),
    ("PPO, default recipe", ("ppo",), (0.94, 0.74)),
    ("the best model-free agent", MODEL_FREE, (0.92, 0.68)),
    ("the best learned agent", (*MODEL_FREE, "residual", "apg", "apg-memory"), (0.905, 0.63)),
]


@functools.cache
def entries(track: str) -> dict[str, Entry]:
    return {entry.name: entry for entry in published_entries(Contest(track))}


@functools.cache
def ranking(track: str) -> Ranking:
    return rank_entries(list(entries(track).values()), contest=Contest(track))


@functools.cache
def seeds(track: str, name: str) -> list[Agent]:
    """In the order of the entry's rows."""
    agents = map(load_agent, agent_files(PRETRAINED / track / name))
    return sorted(agents, key=lambda agent: agent.preference)


def with_interval(entry: Entry) -> str:
    return "{:.3f} ({:.3f} to {:.3f})".format(entry.score, *entry.score_ci)


def leaderboard() -> str:
    sections = []
    for name, track in TRACKS.items():
        floor = [line for line in tables.notes(ranking(name), Contest(name)) if "floor" in line]
        headline = tables.as_markdown(tables.headline_tables(ranking(name)), floor)
        details = tables.as_markdown(tables.detail_tables(ranking(name)), [])
        sections.append(
            f"## {name}\n\n`{track.env_id}`: {track.summary}.\n\n{headline}\n"
            f"<details><summary>More figures</summary>\n\n{details}\n</details>"
        )
    return "\n\n".join(sections)


def headline() -> str:
    rows = [[n, *(with_interval(entries(t)[n]) for t in MAIN_TRACKS)] for n in HEADLINE]
    return markdown_table(["policy", *MAIN_TRACKS], sorted(rows, key=lambda row: row[1]))


def fleet() -> str:
    rows = [
        [
            s.entry.name + " (privileged)" * (s.rank is None),
            with_interval(s.entry),
            f"{s.entry.worst_tenth:.2f}",
            "-" if s.worse_than_hold is None else f"{s.worse_than_hold:.0%}",
        ]
        for s in ranking("fleet").scored
    ]
    return markdown_table(["policy", "score", "worst tenth", "months worse than hold"], rows)


def adaptive() -> str:
    names = ("dmc", "pid", "pid-tuned", "mpc-adaptive", "mpc-kalman")
    rows = [[name, with_interval(entries("standard")[name])] for name in names]
    return markdown_table(["policy", "score on standard"], rows)


def targets() -> str:
    rows = []
    for who, names, aims in TARGETS:
        for track, aim in zip(MAIN_TRACKS, aims, strict=True):
            if aim is not None:
                found = [entries(track)[name] for name in names if name in entries(track)]
                best = min(found, key=lambda entry: entry.score)
                verdict = "met" if best.score <= aim else "missed"
                rows.append([who, track, f"{aim:g}", best.name, f"{best.score:.4f}", verdict])
    return markdown_table(["aim", "track", "at most", "entry", "score", ""], rows)


def headroom() -> str:
    """How far the best unprivileged entry is ahead of `pid-tuned`, paired by month."""
    rows = []
    for track in (name for name, each in TRACKS.items() if each.env_id == "RawMillChem-v0"):
        pid, best = entries(track)["pid-tuned"], ranking(track).ranked[0].entry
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
            agents, scores = seeds(track, name), entries(track)[name].monthly_scores.mean(axis=1)
            by_seed = sorted(zip((agent.training["seed"] for agent in agents), scores, strict=True))
            steps = agents[0].training["curve"]["steps"][-1]
            seconds = np.median([agent.training["curve"]["cpu_seconds"][-1] for agent in agents])
            each = ", ".join(f"{score:.3f}" for _, score in by_seed)
            rows.append([track, name, each, f"{steps / 1e6:.1f}", f"{seconds:.0f}"])
    return markdown_table(
        ["track", "agent", "score of seed 0, 1, ...", "million steps", "CPU s a seed"], rows
    )


def rewards() -> str:
    [table] = tables.headline_tables(ranking("standard"))[:1]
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
    for panel, track in zip(figure.subplots(2, 4).flat, tracks, strict=False):
        for name in (name for name in learned_roster(track) if name in names):
            for curve in (agent.training["curve"] for agent in seeds(track, name)):
                colour = f"C{names.index(name)}"
                [lines[name]] = panel.plot(
                    curve["cpu_seconds"], curve["score"], colour, linewidth=0.8
                )
        lowest = min(min(line.get_ydata()) for line in panel.lines)
        panel.set(title=track, xlabel="CPU seconds", ylim=(lowest - 0.01, lowest + 0.2), xlim=0)
    for panel in figure.axes[len(tracks) :]:
        panel.remove()
    figure.supylabel("score on training months")
    figure.legend(
        [lines[n] for n in names],
        names,
        loc="outside lower center",
        ncols=5,
        frameon=False,
    )
    return figure


def updated_pages() -> dict[Path, str]:
    """Each page as it should be."""
    writers = (leaderboard, headline, fleet, adaptive, targets, headroom, training, rewards)
    blocks = {writer.__name__: writer() for writer in writers}
    return {page: fill_blocks(page.read_text("utf-8"), "published", blocks) for page in PAGES}


if __name__ == "__main__":
    for path, text in updated_pages().items():
        write_atomically(path, text)
    images = ROOT / "docs" / "images"
    contenders = {
        track: rank_entries(
            [e for e in entries(track).values() if e.name not in NOT_CHARTED],
            contest=Contest(track),
        )
        for track in MAIN_TRACKS
    }
    save_figure(ranking_chart(contenders), images / "ranking.png")
    adapting = [e for e in entries("fleet").values() if e.score < 1.2]
    chart = adaptation_chart(rank_entries(adapting, contest=Contest("fleet")))
    save_figure(chart, images / "adaptation.png")
    save_figure(learning_curves(), images / "learning-curves.png")
