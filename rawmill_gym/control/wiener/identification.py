"""Fitting a Wiener model to recorded inputs and outputs."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.control.model_checks import warn
from rawmill_gym.control.wiener.model import WienerModel
from rawmill_gym.control.wiener.output_fit import Fit, Trial, run_blocks, try_polynomial
from rawmill_gym.control.wiener.polynomial import Polynomial, all_powers
from rawmill_gym.support.errors import InputError, check_integer
from rawmill_gym.support.types import Array

MAX_ORDER = 6
MAX_TAPS = 5000
_TAIL_SHARE = 1e-7  # of a pulse response's weight that is folded into its last tap
_MOST_DOUBT = 0.05  # of an output's range
_EARNED = 3  # times that, for a polynomial that validates better than its linear part
_POOR = 0.5  # of an output's standard deviation


def identify_wiener(
    columns: ArrayLike,
    outputs: ArrayLike,
    *,
    order: int = 2,
    degree: int = 3,
    cross_terms: bool = True,
    delay: int = 0,
    disturbances: int = 0,
) -> WienerModel:
    """Fit the model whose simulation, not its one-step prediction, is nearest to the record.

    Each output gets one stable block for each column and a polynomial behind them:

        v = (b1 z^-1 + .. + bn z^-n) / (1 + a1 z^-1 + .. + an z^-n) z^-delay u

    The search runs over the blocks; for given blocks the polynomial is a linear fit (variable
    projection). `degree=1, cross_terms=False` gives a linear model.

    The fit is repeated with each fifth of the record left out, which gives `model.validation`.
    If the steady outputs within the columns' ranges are then in doubt, simpler polynomials are
    tried, and a warning says which was kept.

    Args:
        columns: inputs, then measured disturbances, for periods 0..n-1, (n, columns). The plant
            is taken to start at rest.
        outputs: for periods 1..n, (n, outputs).
        order: n, of every block, at most 6.
        degree: the highest power of each signal.
        cross_terms: whether to have every product of those powers; 1,024 terms at most.
        delay: whole periods of dead time, beyond the one that sampling brings.
        disturbances: how many of the last columns are measured disturbances.
    """
    drive, measured = _checked_record(columns, outputs)
    samples, size = drive.shape
    check_integer("order", order, 1, MAX_ORDER)
    check_integer("delay", delay, 0, min(samples, MAX_TAPS) - 1)
    check_integer("disturbances", disturbances, 0, size - 1)
    powers = all_powers(size, check_integer("degree", degree, 1, 9), cross_terms)
    unknowns = len(powers) + 2 * order * size
    if samples - delay < 2 * unknowns:
        raise InputError(
            f"A model with {unknowns} parameters an output needs at least "
            f"{2 * unknowns + delay} samples, not {samples}."
        )
    delayed = drive[np.maximum(np.arange(samples) - delay, 0)]
    changes, spans = delayed - drive[0], np.ptp(delayed, axis=0)
    _check_columns(changes)
    # The search sees columns with a range of 1, and outputs with a standard deviation of 1.
    moves = np.ptp(measured, axis=0) > 0  # a constant's mean is rounded, and would seem to vary
    means = np.where(moves, measured.mean(axis=0), measured[0])
    spreads = measured.std(axis=0) * moves
    pulses, centres, scales, validation = [], [], [], []
    coefficients = np.zeros((len(means), len(powers)))
    for index, output in enumerate(((measured - means) / np.where(spreads, spreads, 1.0)).T):
        trial = _supported(changes / spans, output, order, powers, index, spreads[index])
        fit, pulse = trial.fit, _pulses(trial.fit, changes / spans, index)
        # A block's gain is arbitrary. With this one, a signal has the units of its column.
        gain = np.abs(pulse).sum(axis=0) * np.where(pulse.sum(axis=0) < 0, -1, 1)
        pulses.append(pulse / gain)
        centres.append(fit.centre * spans / gain)
        scales.append(fit.scale * spans / gain)
        validation.append(trial.validation * spreads[index])
        places = (fit.powers[:, None] == powers).all(axis=2).argmax(axis=1)
        coefficients[index, places] = fit.coefficients * spreads[index]
    coefficients[:, 0] += means

    taps = _cut_tail(np.stack(pulses, axis=1))
    pulse = (taps[..., None] * np.eye(size)).reshape(len(taps), -1, size)
    return WienerModel(
        np.pad(pulse, ((delay, 1), (0, 0), (0, 0))),  # a last 0 says that nothing was cut off
        Polynomial(powers, centres + taps.sum(axis=0) * drive[0], np.array(scales), coefficients),
        disturbances,
        np.array(validation),
    )


def _supported(
    changes: Array, output: Array, order: int, powers: Array, index: int, unit: float
) -> Trial:
    """The polynomial asked for if the record pins it down, or else the best of its parts."""
    allowed = _MOST_DOUBT * np.ptp(output)
    best = asked = try_polynomial(changes, output, order, powers)
    if asked.doubt > allowed:
        tries = (try_polynomial(changes, output, order, part) for part in _parts(powers))
        trials = list(itertools.islice(tries, 1))  # the linear part
        if trials and asked.validation < trials[0].validation and asked.doubt < _EARNED * allowed:
            allowed = asked.doubt
    if asked.doubt > allowed:
        trials += tries
        sound = [trial for trial in trials if trial.doubt <= allowed]
        if sound:
            best = min(sound, key=lambda trial: trial.validation)
        else:
            best = min([*trials, asked], key=lambda trial: trial.validation + trial.doubt)
    advice = "Record more levels, hold each until it settles, and move the columns separately."
    if best is not asked:
        warn(
            f"The record cannot support {len(powers)} terms for output {index}: its steady values "
            f"would be in doubt by {asked.doubt * unit:.2g}. The model keeps "
            f"{len(best.fit.powers)}, up to degree {best.fit.powers.sum(axis=1).max()}. {advice}"
        )
    if best.doubt > allowed:
        warn(
            f"The steady values of output {index} are in doubt by {best.doubt * unit:.2g}. {advice}"
        )
    if best.validation > _POOR:
        warn(
            f"The model misses output {index} by {best.validation * unit:.2g} on data that it has "
            f"not seen, where the output varies by {unit:.2g}. Check delay, order and degree, and "
            "that the record starts at rest."
        )
    return best


def _parts(powers: Array) -> list[Array]:
    """Smaller polynomials: up to a total degree of 1, 2 and 3, with and without products."""
    total, alone = powers.sum(axis=1), np.count_nonzero(powers, axis=1) <= 1
    masks = [(total <= degree) & kind for degree in (1, 2, 3) for kind in (alone, True)]
    return [powers[mask] for mask in np.unique(masks, axis=0) if not mask.all()]


def _pulses(fit: Fit, changes: Array, index: int) -> Array:
    """The blocks' pulse responses (taps, columns), with all that comes later in the last tap."""
    from scipy.signal import fftconvolve  # slow to import

    pulses = run_blocks(fit.blocks, np.tile(np.eye(MAX_TAPS, 1), len(fit.blocks)))
    pulses[-1] += fit.gains - pulses.sum(axis=0)
    signals = fftconvolve(changes, pulses, axes=0)[: len(changes)]
    lost = (fit.terms_at(signals) - fit.terms) @ fit.coefficients
    if lost.std() > max(0.01, fit.errors.std() / 2):
        raise InputError(
            f"Output {index} responds for longer than the {MAX_TAPS:,} periods that a model "
            "holds. Use a longer period, such as every tenth sample."
        )
    return pulses


def _cut_tail(taps: Array) -> Array:
    """Shorten pulse responses (taps, ...) of total weight 1, keeping their gains."""
    remaining = np.abs(taps)[::-1].cumsum(axis=0)[::-1].reshape(len(taps), -1).max(axis=1)
    last = np.count_nonzero(remaining > _TAIL_SHARE) - 1
    return np.concatenate([taps[:last], taps[last:].sum(axis=0, keepdims=True)])


def _checked_record(columns: ArrayLike, outputs: ArrayLike) -> tuple[Array, Array]:
    drive, measured = np.asarray(columns, dtype=float), np.asarray(outputs, dtype=float)
    shaped = drive.ndim == measured.ndim == 2 and drive.size and measured.size
    if not shaped or len(drive) != len(measured):
        raise InputError(
            "columns and outputs must be (samples, columns) and (samples, outputs), "
            f"not {drive.shape} and {measured.shape}."
        )
    gaps = np.flatnonzero(~np.isfinite(np.hstack([drive, measured])).all(axis=1))
    if gaps.size:
        raise InputError(f"The record must be finite, but sample {gaps[0]} is not.")
    return drive, measured


def _check_columns(changes: Array) -> None:
    for column in range(changes.shape[1]):
        if not changes[:, column].any():
            raise InputError(f"Column {column} never moves, so its effect cannot be identified.")
        sizes = np.linalg.norm(changes[:, : column + 1], axis=0)
        if np.linalg.matrix_rank(changes[:, : column + 1] / sizes, rtol=1e-8) <= column:
            raise InputError(
                f"Column {column} moves only together with earlier columns, so their effects "
                "cannot be told apart. Move it separately, or leave it out."
            )
