"""Trend charts as video frames. Axes are slow to draw, so they change seldom and are kept."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rawmill_gym.envs.trend_chart import draw_trends
from rawmill_gym.process.specification import Specification
from rawmill_gym.support.types import Array

_KEPT_CHARTS = 8  # a batch's slots may each need their own
_LEAST_BANDS, _GROWTH = 3.0, 2.0


class Frames:
    """A frame depends on its samples alone, and not on the frames before it."""

    def __init__(self, specification: Specification) -> None:
        self._specification = specification
        self._charts: dict[Any, tuple[Any, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_charts": {}}

    def draw(self, axis: Array, places: Array, series: Mapping[str, Array]) -> Array:
        """An RGB image of `series` whose samples lie at these `places` of an `axis` of hours."""
        spec = self._specification
        nearest = (np.arange(len(axis)) - places[0]).clip(0, len(places) - 1)
        targets = {key: series[key][nearest] for key in spec.target_keys if key in series}
        reaches = []
        for key, target, band in zip(spec.moduli, spec.targets, spec.bands, strict=True):
            shown = np.append(series[key], targets.get(f"{key}_target", target))
            excess = max(abs(shown - target).max() / band / _LEAST_BANDS, 1)
            reaches.append(band * _LEAST_BANDS * _GROWTH ** np.ceil(np.emath.logn(_GROWTH, excess)))
        name = (axis[0], axis[-1], *reaches, *(course.tobytes() for course in targets.values()))
        if name not in self._charts:
            self._charts = dict(list(self._charts.items())[1 - _KEPT_CHARTS :])
            self._charts[name] = self._empty_chart(axis, targets, reaches)
        figure, background = self._charts[name]
        figure.canvas.restore_region(background)
        for panel, key in zip(figure.axes, (*spec.moduli, *spec.feeds), strict=True):
            panel.lines[-1].set_data(axis[places], series[key])
            panel.draw_artist(panel.lines[-1])
        return np.asarray(figure.canvas.buffer_rgba())[..., :3].copy()

    def _empty_chart(self, axis: Array, targets: dict[str, Array], reaches: list[float]) -> Any:
        spec = self._specification
        blank = dict.fromkeys((*spec.moduli, *spec.feeds), np.full(len(axis), np.nan))
        figure: Any = draw_trends(axis, {"": blank | targets}, spec)
        for panel, target, reach in zip(figure.axes, spec.targets, reaches, strict=False):
            panel.set_ylim(target - reach, target + reach)
        figure.canvas.draw()
        return figure, figure.canvas.copy_from_bbox(figure.bbox)
