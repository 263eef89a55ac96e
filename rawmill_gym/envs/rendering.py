"""The render modes. Matplotlib is loaded only when a chart is drawn."""

import math
from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np

from rawmill_gym.envs.settings import Settings
from rawmill_gym.process.metrics import is_in_band
from rawmill_gym.process.plant import Sample
from rawmill_gym.support.types import Array

_PERIODS_SHOWN, _PERIODS_A_SHIFT = 400, 100


class Trend:
    """The latest samples of a batch of months."""

    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=_PERIODS_SHOWN + 1)
        self.period = -1

    def record(self, sample: Sample) -> None:
        self.samples.append(sample)
        self.period += 1


class Screen:
    """Shows one month of a `Trend` in an env's render mode."""

    def __init__(self, settings: Settings) -> None:
        self._interface, self._periods = settings.interface, settings.periods
        self._mode = settings.render_mode
        self._frames: Any = None
        self._window: Any = None

    def render(self, trend: Trend, column: int) -> Any:
        """An RGB array, a line of text, or nothing if it went to a window."""
        if self._mode is None:
            gym.logger.warn("render() needs an env made with a render_mode, such as 'rgb_array'.")
            return None
        specification = self._interface.specification
        is_batch = np.ndim(trend.samples[0]["lsf"]) > 0
        series = {
            key: np.array([s[key][column] if is_batch else s[key] for s in trend.samples])
            for key in (*specification.moduli, *specification.feeds, *specification.target_keys)
            if key in trend.samples[0]
        }
        periods = trend.period - np.arange(len(trend.samples))[::-1]
        hours = periods * self._interface.sample_hours
        if self._mode == "ansi":
            return self._describe(hours[-1], {key: values[-1] for key, values in series.items()})

        if self._mode == "rgb_array":
            return self._frame(periods, series)

        from rawmill_gym.envs.trend_chart import draw_trends

        canvas = draw_trends(hours, {"": series}, specification, self._open_window()).canvas
        canvas.draw()
        canvas.flush_events()
        return None

    def _frame(self, periods: Array, series: dict[str, Array]) -> Array:
        from rawmill_gym.envs.frames import Frames

        self._frames = self._frames or Frames(self._interface.specification)
        width = min(self._periods, _PERIODS_SHOWN)
        first = max(math.ceil((periods[-1] - width) / _PERIODS_A_SHIFT), 0) * _PERIODS_A_SHIFT
        axis, shown = (
            (first + np.arange(width + 1)) * self._interface.sample_hours,
            periods >= first,
        )
        series = {key: values[shown] for key, values in series.items()}
        return self._frames.draw(axis, periods[shown] - first, series)

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _open_window(self) -> Any:
        if self._window is None:
            from matplotlib import pyplot

            self._window = pyplot.figure(figsize=(9, 7), layout="constrained")
            self._window.show()
        return self._window

    def _describe(self, hour: float, now: dict[str, float]) -> str:
        spec = self._interface.specification
        aims = zip(spec.moduli, spec.labels, spec.targets_in(now), spec.bands, strict=True)
        moduli = [
            f"{label} {now[key]:{'6.1f' if key == 'lsf' else '5.2f'}} "
            + ("in band" if is_in_band(now[key] - target, band) else "OUT    ")
            for key, label, target, band in aims
        ]
        feeds = [
            f"{key} {now[key]:{'5.1f' if high >= 10 else '4.2f'}} %"
            for key, high in zip(spec.feeds, spec.feed_high, strict=True)
        ]
        return " | ".join([f"hour {hour:6g}", *moduli, *feeds])
