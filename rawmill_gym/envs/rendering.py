"""The render modes. Matplotlib is loaded only when a chart is drawn."""

from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np

from rawmill_gym.envs.interface import Interface
from rawmill_gym.process.metrics import is_in_band
from rawmill_gym.process.plant import Sample

_PERIODS_SHOWN = 400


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

    def __init__(self, interface: Interface, mode: str | None) -> None:
        self._interface = interface
        self._mode = mode
        self._window: Any = None

    def render(self, trend: Trend, column: int) -> Any:
        """An RGB array, a line of text, or nothing if it went to a window."""
        if self._mode is None:
            gym.logger.warn("render() needs an env made with a render_mode, such as 'rgb_array'.")
            return None
        specification = self._interface.specification
        series = {
            key: np.array([np.ravel(sample[key])[column] for sample in trend.samples])
            for key in (*specification.moduli, *specification.feeds, *specification.target_keys)
            if key in trend.samples[0]
        }
        periods = trend.period - np.arange(len(trend.samples))[::-1]
        hours = periods * self._interface.sample_hours
        if self._mode == "ansi":
            return self._describe(hours[-1], {key: values[-1] for key, values in series.items()})

        from rawmill_gym.envs.trend_chart import draw_trends

        figure = draw_trends(hours, {"": series}, specification, self._open_window())
        canvas: Any = figure.canvas
        canvas.draw()
        if self._mode == "rgb_array":
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        canvas.flush_events()
        return None

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _open_window(self) -> Any:
        if self._mode == "human" and self._window is None:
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
