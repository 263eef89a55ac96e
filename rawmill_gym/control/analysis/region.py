"""The edge of a region of model errors, searched along rays from the exact model."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rawmill_gym.support.types import Array, Mask

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LARGEST_FACTOR = 20.0
_STRIDE = 0.1  # in the logarithm of the factors; a narrower gap in the region can be stepped over
_BISECTIONS = 10
_LABELS = ("gain K'/K", "time constant T'/T", "dead time τ'/τ")


class Region(NamedTuple):
    """Points on the edge of a robustness region.

    Attributes:
        factors: (K'/K, T'/T, tau'/tau) of each point, (points, 3); without the last column
            for a plant with no dead time.
        unbounded: the rays that met no edge; their points are where the search ended.
    """

    factors: Array
    unbounded: Mask

    def plot(self) -> "Figure":
        """The region in three dimensions and from each side, or its outline if it has two."""
        from rawmill_gym.support.figures import new_figure  # matplotlib is slow to import

        logs = np.log2(self.factors)
        solid, edge = logs.shape[1] == 3, logs[~self.unbounded]
        figure = new_figure(*((10, 8) if solid else (5, 4)))
        views = [(0, 1, 2), (0, 1), (0, 2), (1, 2)] if solid else [(0, 1)]
        for place, view in enumerate(views, start=1):
            axes: Any = figure.add_subplot(
                1 + solid, 1 + solid, place, projection="3d" if len(view) == 3 else None
            )
            depth = min({0, 1, 2} - set(view), default=2)
            dots = axes.scatter(*edge[:, view].T, c=edge[:, depth] if solid else "C0", s=5)
            if self.unbounded.any():
                axes.scatter(*logs[self.unbounded][:, view].T, c="0.7", s=5, label="no edge found")
            axes.scatter(*np.zeros(len(view)), c="red", marker="+", s=90, label="exact model")
            for name, column in zip("xyz", view, strict=False):
                _label(getattr(axes, f"{name}axis"), column, 3 if len(view) == 3 else 6)
            if len(view) == 3:
                axes.set_box_aspect(None, zoom=0.9)
                axes.yaxis.labelpad = axes.zaxis.labelpad = 12
                axes.tick_params(axis="z", pad=6)
            elif solid:
                _label(figure.colorbar(dots).ax.yaxis, depth, 6)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
        figure.suptitle(f"Edge of the robustness region, {len(logs):,} points")
        return figure


def _label(axis: Any, column: int, ticks: int) -> None:
    """Name an axis of base-2 logarithms, and mark it with the factors themselves."""
    from matplotlib.ticker import MaxNLocator

    axis.set_label_text(_LABELS[column])
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 4, 5, 10]))
    axis.set_major_formatter(lambda log, _: f"{2**log:.2g}")


def spread_directions(count: int, dimensions: int) -> Array:
    """Unit vectors spread evenly over a circle, or over a sphere by the golden angle."""
    index = np.arange(count)
    if dimensions == 2:
        angle = 2 * np.pi * index / count
        return np.column_stack([np.cos(angle), np.sin(angle)])
    height, angle = 1 - (2 * index + 1) / count, np.pi * (3 - np.sqrt(5)) * index
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


def find_edge(holds: Callable[[Array], Mask], directions: Array) -> Region:
    """Walk each ray of factors exp(distance direction) to its first failure, then bisect."""
    farthest = np.log(LARGEST_FACTOR) / np.abs(directions).max(axis=1)
    inside, outside = np.zeros(len(directions)), np.full(len(directions), np.inf)

    def probe(rays: Mask, distance: Array) -> None:
        passed = holds(np.exp(distance[rays, None] * directions[rays]))
        inside[rays] = np.where(passed, distance[rays], inside[rays])
        outside[rays] = np.where(passed, outside[rays], distance[rays])

    while (walking := np.isinf(outside) & (inside < farthest)).any():
        probe(walking, np.minimum(inside + _STRIDE, farthest))
    bounded = np.isfinite(outside)
    for _ in range(_BISECTIONS):
        probe(bounded, (inside + outside) / 2)
    return Region(np.exp(inside[:, None] * directions), ~bounded)
