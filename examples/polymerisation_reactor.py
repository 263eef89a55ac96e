"""Identify a Wiener model of a polymerisation reactor, then run it at the most profitable point.

The experiment is from Ławryńczuk, Marusak and Tatjewski, "Cooperation of predictive control and
set-point optimisation in control structures with Wiener models", who take the reactor from Maner,
Doyle, Ogunnaike and Pearson (1996). The period, the test signals, the noise and the tuning are
assumed.

Run `python examples/polymerisation_reactor.py`.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike, NDArray

from rawmill_gym.control import Limits, MoveProblem
from rawmill_gym.control.analysis import ContinuousPlant
from rawmill_gym.control.wiener import (
    Economics,
    IntegratedMPC,
    LayeredMPC,
    SteadyTargetMPC,
    WienerModel,
    identify_wiener,
)

K_TC, K_TD, K_I, K_P, K_FM = (
    factor * np.exp(-energy / (8.314 * 335))
    for factor, energy in [
        (3.8223e10, 2944.2),
        (3.1457e11, 2944.2),
        (3.7920e18, 1.2550e5),
        (1.77e9, 18283),
        (1.0067e15, 74478),
    ]
)
EFFICIENCY, VOLUME, INITIATOR_IN, MONOMER_IN, MOLAR_MASS = 0.58, 0.1, 8.0, 6.0, 100.12
NOMINAL_FI, FI_RANGE, LEAST_NAMW = 0.016783, (0.0035, 0.033566), 20_000.0
PERIOD, SAMPLES, NOISE = 0.03, 2000, 0.01  # hours; for each record; in units of y
HORIZON = 10
FLOWS = 2 - 1.6 * (np.sin(0.008 * np.arange(10, 401)) - np.sin(0.08))


def balances(state: NDArray, initiator_flow: NDArray, flow: NDArray) -> list[float]:
    monomer, initiator, moment0, moment1 = state
    chains = np.sqrt(2 * EFFICIENCY * K_I * initiator / (K_TD + K_TC))
    growth, dilution = (K_P + K_FM) * monomer * chains, flow[0] / VOLUME
    return [
        dilution * (MONOMER_IN - monomer) - growth,
        initiator_flow[0] * INITIATOR_IN / VOLUME - (K_I + dilution) * initiator,
        (0.5 * K_TC + K_TD) * chains**2 + K_FM * monomer * chains - dilution * moment0,
        MOLAR_MASS * growth - dilution * moment1,
    ]


def namw(state: NDArray, *_: NDArray) -> float:
    """The polymer's number-average molecular weight."""
    return state[3] / state[2]


REACTOR = ContinuousPlant(balances, namw)


def settle(initiator_flow: float, flow: float) -> NDArray:
    return REACTOR.advance([5.5, 0.13, 0.002, 49.0], initiator_flow, flow, duration=20)


def to_u(initiator_flow: ArrayLike) -> NDArray:
    return 100 * (np.asarray(initiator_flow) - NOMINAL_FI)


def to_y(weight: ArrayLike) -> NDArray:
    return 1e-4 * (np.asarray(weight) - 25_000)


def to_namw(y: NDArray) -> NDArray:
    return 25_000 + 1e4 * y


def staircase(
    rng: np.random.Generator, ends: tuple[float, float], hold: int, sweep: int, jumps: bool
) -> NDArray:
    """Steps of `hold` periods that go up and down the range, one way in `sweep` periods."""
    turns = rng.uniform(0, 2) + np.arange(0, SAMPLES, hold) / sweep
    shares = np.abs(turns % 2 - 1)
    return np.interp(rng.permutation(shares) if jumps else shares, [0, 1], ends).repeat(hold)


def record(seed: int, jumps: bool = False) -> tuple[NDArray, NDArray]:
    """(u, w) and the noisy y in a step test. With `jumps`, the levels come in random order."""
    rng = np.random.default_rng(seed)
    initiator_flows = staircase(rng, FI_RANGE, hold=25, sweep=170, jumps=jumps)
    flows = staircase(rng, (0.5, 2.2), hold=40, sweep=410, jumps=jumps)
    state, weights = settle(initiator_flows[0], flows[0]), []
    for initiator_flow, flow in zip(initiator_flows, flows, strict=True):
        state = REACTOR.advance(state, initiator_flow, flow, PERIOD)
        weights.append([namw(state)])
    noise = rng.normal(0, NOISE, (SAMPLES, 1))
    return np.column_stack([to_u(initiator_flows), flows - 1]), to_y(weights) + noise


def identify(training: tuple[NDArray, NDArray]) -> dict[str, WienerModel]:
    return {
        "linear": identify_wiener(*training, degree=1, cross_terms=False, disturbances=1),
        "Wiener": identify_wiener(*training, degree=3, disturbances=1),
    }


def squared_errors(
    models: dict[str, WienerModel], columns: NDArray, measured: NDArray
) -> list[float]:
    """The sum of squared errors of each model's simulation."""
    return [np.sum((model.simulate(columns[None]) - measured) ** 2) for model in models.values()]


def structures() -> dict[str, LayeredMPC | SteadyTargetMPC | IntegratedMPC]:
    low, high = to_u(FI_RANGE)
    limits = Limits(low, high, output_low=to_y(LEAST_NAMW), slack_weight=10.0)
    problem = MoveProblem(HORIZON, 3, move_weights=0.2, limits=limits)
    return {
        "layered, every period": LayeredMPC(problem, 1, 1),
        "steady-state target": SteadyTargetMPC(problem, 1, 1),
        "integrated": IntegratedMPC(problem, 1, 1, gamma=1.0),
        "layered, every 40 periods": LayeredMPC(problem, 1, 1, every=40),
    }


def operate(model: WienerModel, mpc: LayeredMPC | SteadyTargetMPC | IntegratedMPC) -> NDArray:
    """FI and NAMW, (periods, 2), when production is worth as much as the initiator's flow."""
    state, plan, path = settle(NOMINAL_FI, FLOWS[0]), None, []
    past = model.rest([[0.0, FLOWS[0] - 1]])
    for flow in FLOWS:
        offset = to_y(namw(state)) - model.outputs(past)
        forecast = model.forecast(past, HORIZON, offset, disturbances=flow - 1)
        plan = mpc.plan(forecast, Economics(input_prices=-1.0), plan)
        u = (forecast.last_inputs + plan.moves[:, 0]).item()
        past = model.advance(past, [[u, flow - 1]])
        state = REACTOR.advance(state, NOMINAL_FI + u / 100, flow, PERIOD)
        path.append([NOMINAL_FI + u / 100, namw(state)])
    return np.array(path)


def main() -> None:
    print(f"Nominal steady NAMW {namw(settle(NOMINAL_FI, 1.0)):.1f}")
    figure, (fit, feed, quality) = plt.subplots(3, figsize=(9, 8), layout="constrained")

    for seed, jumps in [(0, False), (2, False), (4, False), (6, False), (0, True)]:
        linear, wiener = squared_errors(identify(record(seed, jumps)), *record(seed + 1, jumps))
        print(
            f"Test errors, seed {seed}{', random jumps' * jumps}: linear {linear:.2f}, "
            f"Wiener {wiener:.2f}, ratio {linear / wiener:.1f}"
        )
    models, (columns, measured) = identify(record(seed=0)), record(seed=1)
    fit.plot(to_namw(measured[:800]), color="0.7", linewidth=3, label="reactor")
    for name, model in models.items():
        fit.plot(
            to_namw(model.simulate(columns[None])[0, :800]), label=f"{name} model", linewidth=1
        )

    paths = {name: operate(models["Wiener"], mpc) for name, mpc in structures().items()}
    for (name, path), style in zip(paths.items(), ("-", "--", ":", "-"), strict=True):
        gap = np.abs(path - paths["layered, every period"])[:, 1]
        print(
            f"{name}: mean FI {path[:, 0].mean():.6f}, lowest NAMW {path[:, 1].min():.0f}, "
            f"NAMW off the first by at most {gap.max():.0f}; {gap[20:].max():.0f} from period 20"
        )
        feed.plot(path[:, 0], style, label=name)
        quality.plot(path[:, 1], style)
    quality.axhline(LEAST_NAMW, color="black", linewidth=0.6)
    fit.set(title="The first 800 test samples", xlabel="period", ylabel="NAMW, kg/kmol")
    feed.set(title="The most initiator that keeps NAMW above 20,000", ylabel="FI, m³/h")
    quality.set(xlabel="period", ylabel="NAMW, kg/kmol")
    fit.legend()
    feed.legend()
    figure.savefig("polymerisation_reactor.png")
    print("Wrote polymerisation_reactor.png")


if __name__ == "__main__":
    main()
