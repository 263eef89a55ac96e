"""A mill whose moduli are linear in its feeds."""

from collections.abc import Iterator, Sequence
from operator import mul
from typing import Any

import numpy as np

from rawmill_gym.process.arithmetic import Arithmetic, Value, Values
from rawmill_gym.process.gain_matrix.law import Disturbances, MatrixLaw, least_moves
from rawmill_gym.process.plant import Sample, Scenario, block_rows
from rawmill_gym.process.response import pulse_response
from rawmill_gym.process.silo import blend, silo_renewal
from rawmill_gym.process.streams import Branch, Months, follow_branches
from rawmill_gym.support.types import Array

_INFINITY = float("inf")


class MatrixMill:
    """Runs the equation of a `MatrixLaw`. A negative output becomes 0.

    Before step 0 the feeds have always cancelled the first row's drift, as far as they can.
    """

    def __init__(
        self,
        scenario: Scenario,
        law: MatrixLaw,
        months: Months,
        periods: int,
        sample_hours: float,
        arithmetic: Arithmetic,
    ) -> None:
        self._specification = specification = scenario.specification
        self._arithmetic, self._origin = arithmetic, (law, months, sample_hours)
        self._renewal = silo_renewal(sample_hours, specification.silo_hours)
        mismatch, (gains, lags) = scenario.mismatch, law.draw_mills(months)
        self._month_gains = gains = gains * mismatch.gain
        taps = pulse_response(
            np.c_[[*law.time_constants]] * lags * mismatch.time_constant,
            np.c_[[*law.dead_times]] * lags * mismatch.dead_time + specification.lab_delay_hours,
            sample_hours,
        )
        self._taps = list(arithmetic.rows((taps / taps.sum(axis=0)).swapaxes(0, 1)))
        self._gains = list(arithmetic.rows(gains))
        self._at_no_feed = np.c_[[*specification.targets]] - np.tensordot(law.feeds, gains, (0, 1))
        self._disturbances = Disturbances(*self._origin)
        self._block_length = min(periods, block_rows(len(months)))
        self._prepare_block()

        moves = least_moves(gains.transpose(2, 0, 1), -self._drift[:, 0].T, specification)
        first = (law.feeds + moves).clip(specification.feed_low, specification.feed_high)
        feeds = list(arithmetic.rows(np.ascontiguousarray(first.T)))
        self._past_effects = [
            arithmetic.delay_line(sum(map(mul, row, feeds)), len(taps)) for row in self._gains
        ]
        moduli = list(arithmetic.rows(np.outer(specification.targets, np.ones(len(months)))))
        self._silo = moduli
        self.sample = self._sample_of(moduli, feeds)

    def step(self, feeds: Values) -> Sample:
        if self._row == self._block_length:
            self._prepare_block()
        self._row += 1
        moduli = []
        for level, gains, past, taps in zip(
            next(self._levels), self._gains, self._past_effects, self._taps, strict=True
        ):
            past.push(sum(map(mul, gains, feeds)))
            moduli.append(self._arithmetic.clip(level + past.convolve(taps), 0.0, _INFINITY))
        self._silo = [blend(*pair, self._renewal) for pair in zip(self._silo, moduli, strict=True)]
        self.sample = self._sample_of(moduli, feeds)
        return self.sample

    def reveal(self) -> dict[str, Array]:
        if self._row == self._block_length:
            self._prepare_block()
        hidden, specification = {}, self._specification
        for place, key in enumerate(specification.moduli):
            hidden[f"{key}_drift"] = self._drift[place, self._row].copy()
            hidden[f"{key}_residual"] = self._residuals[place, self._row].copy()
            for feed, gains in zip(specification.feeds, self._month_gains[place], strict=True):
                hidden[f"{key}_gain_of_{feed}"] = gains.copy()
        return hidden

    def branch(self, branches: Sequence[Branch]) -> None:
        self._disturbances, self._row = Disturbances(*self._origin), self._block_length
        follow_branches(self._disturbances, self._disturbances.next, branches, self._block_length)

    def _prepare_block(self) -> None:
        self._drift, self._residuals = self._disturbances.next(self._block_length)
        levels = self._at_no_feed[:, None] + self._drift + self._residuals
        self._levels: Iterator[Any] = iter(self._arithmetic.rows(levels.swapaxes(0, 1)))
        self._row = 0

    def _sample_of(self, moduli: Sequence[Value], feeds: Sequence[Value]) -> Sample:
        specification = self._specification
        sample = dict(zip(specification.feeds, feeds, strict=True))
        sample[specification.rest] = self._arithmetic.clip(100.0 - sum(feeds), 0.0, _INFINITY)
        # The residuals hold all the noise, so what the laboratory reads is what is scored.
        for key, modulus, silo in zip(specification.moduli, moduli, self._silo, strict=True):
            sample |= {key: modulus, f"true_{key}": modulus, f"silo_{key}": silo}
        return sample
