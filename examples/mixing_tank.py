"""DMC against paired PID loops on a tank that mixes water at 60 and 30 degrees C.

The outflow is pumped, so the level integrates. Every size here is assumed: 1 m2 of floor, 1 m of
water at 40 degrees, 0.2 m3/min, valves with a lag of 0.3 min, and readings 0.5 min late. Both
kinds of controller are designed from the same step responses.

Run `python examples/mixing_tank.py`. It needs the `control` extra.
"""

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import differential_evolution

from rawmill_gym.control import DMC, PID, Limits, MoveProblem
from rawmill_gym.control.analysis import (
    ContinuousPlant,
    cohen_coon,
    pair_loops,
    relative_gain_array,
)

AREA, VALVE_LAG, COLD = 1.0, 0.3, 30.0
PERIOD, READING_DELAY, MOST_FLOW = 0.25, 2, 0.3  # minutes, periods, m3/min
TARGETS = np.array([1.0, 40.0])  # level, temperature
LOADS = np.array([0.2, 60.0])  # outflow, temperature of the hot water
SCALES = np.array([0.05, 1.0])  # errors of level and of temperature that count alike
OUTPUTS, VALVES = ("level", "temperature"), ("hot", "cold")
LABELS = ("level, m", "temperature, °C", "hot valve, m³/min", "cold valve, m³/min")

TIMES = np.arange(320) * PERIOD
SETPOINTS = TARGETS + (TIMES[:, None] >= [2, 20]) * SCALES
DISTURBANCES = LOADS + (TIMES[:, None] >= [40, 60]) * [0.03, -6.0]

# From (readings, set points, valves, disturbances) to the valves' moves.
Controller = Callable[[NDArray, NDArray, NDArray, NDArray], NDArray]


def balances(state: NDArray, valves: NDArray, loads: NDArray) -> list[float]:
    (level, temperature, hot, cold), (outflow, hot_temperature) = state, loads
    heat = hot * (hot_temperature - temperature) + cold * (COLD - temperature)
    return [(hot + cold - outflow) / AREA, heat / (AREA * level), *(valves - state[2:]) / VALVE_LAG]


TANK = ContinuousPlant(balances, output=lambda state, valves, loads: state[:2])
(POINT,) = TANK.operating_points(
    TARGETS, [(0.1, 2), (30, 60), (0, 1), (0, 1)], [(0, MOST_FLOW)] * 2, LOADS, starts=4
)
LINEAR = TANK.linearise(POINT)
STEPS, LOAD_STEPS = (
    np.pad(response, ((READING_DELAY, 0), (0, 0), (0, 0)))
    for response in LINEAR.step_responses(200, PERIOD)
)
# The level has no steady gain, so its slope stands in.
GAINS, LOAD_GAINS = (np.array([r[-1, 0] - r[-2, 0], r[-1, 1]]) for r in (STEPS, LOAD_STEPS))
PAIRING = pair_loops(GAINS)


def first_tuning(outputs: list[int]) -> NDArray:
    """Cohen-Coon's (Kp, Ki, Kd) for each loop, (3, loops)."""
    loops = [cohen_coon(STEPS[:, output, PAIRING[output]], PERIOD) for output in outputs]
    return np.array([(loop.kp, loop.ki, loop.kd) for loop in loops]).T


def make_loops(gains: NDArray) -> PID:
    kp, ki, kd = gains
    return PID(kp, ki, kd, PERIOD)


def retune(outputs: list[int], gains: NDArray) -> NDArray:
    """The gains with the least error in this very experiment, on the linearised tank."""
    valves, tank = [PAIRING[output] for output in outputs], LINEAR.to_control(True).sample(PERIOD)

    def error(log_factors: NDArray) -> NDArray:
        candidates = gains[:, None] * np.exp(log_factors.reshape(*gains.shape, -1)).mT
        pid, count = make_loops(candidates), candidates.shape[1]
        state, flows, total = np.zeros((count, 4)), np.tile(POINT.inputs, (count, 1)), 0.0
        readings, errors = [state[:, :2]] * READING_DELAY, np.zeros((count, 3, len(outputs)))
        for wanted, loads in zip(SETPOINTS - TARGETS, DISTURBANCES - LOADS, strict=True):
            readings.append(state[:, :2])
            errors = np.hstack([(wanted - readings.pop(0))[:, None, outputs], errors[:, :2]])
            flows[:, valves] = (flows[:, valves] + pid.move(errors)).clip(0, MOST_FLOW)
            total += (np.abs(wanted - state[:, :2]) / SCALES)[:, outputs].sum(axis=1)
            state = (
                state @ tank.A.T + (flows - POINT.inputs) @ tank.B[:, :2].T + tank.B[:, 2:] @ loads
            )
        return np.asarray(total)

    search = {"maxiter": 60, "vectorized": True, "updating": "deferred", "polish": False}
    best = differential_evolution(error, [(-4, 1)] * gains.size, rng=0, **search)
    return gains * np.exp(best.x.reshape(gains.shape))


def make_pid(outputs: list[int], gains: NDArray, feed_forward: bool) -> Controller:
    """Paired loops. Their feed-forward cancels the disturbances' steady effect.

    They use `move`, whose derivative kick gives less error in this run than `step` does.
    """
    valves, pid = [PAIRING[output] for output in outputs], make_loops(gains)
    cancel = -np.linalg.solve(GAINS[np.ix_(outputs, valves)], LOAD_GAINS[outputs]) * feed_forward
    errors, last_loads = np.zeros((3, len(outputs))), LOADS

    def act(readings: NDArray, setpoints: NDArray, _: NDArray, loads: NDArray) -> NDArray:
        nonlocal errors, last_loads
        errors = np.vstack([(setpoints - readings)[outputs], errors[:2]])
        moves = np.zeros(2)
        moves[valves] = pid.move(errors) + cancel @ (loads - last_loads)
        last_loads = loads
        return moves

    return act


def make_dmc(outputs: list[int], feed_forward: bool) -> Controller:
    valves = [PAIRING[output] for output in outputs]
    dmc = DMC(
        STEPS[:, outputs][..., valves],
        MoveProblem(20, 5, SCALES[outputs] ** -2, 100.0, Limits(0.0, MOST_FLOW)),
        disturbance_response=LOAD_STEPS[:, outputs] * feed_forward,
        integrating=[output == 0 for output in outputs],
    )
    memory = dmc.start([TARGETS[outputs]], [POINT.inputs[valves]], LOADS)

    def act(readings: NDArray, setpoints: NDArray, flows: NDArray, loads: NDArray) -> NDArray:
        nonlocal memory
        plan, memory = dmc.plan(
            memory, [readings[outputs]], setpoints[outputs], [flows[valves]], loads
        )
        moves = np.zeros(2)
        moves[valves] = plan.moves[0, 0]
        return moves

    return act


def simulate(controller: Controller) -> NDArray:
    """The true level and temperature and both valves, (periods, 4)."""
    state, valves = POINT.state, POINT.inputs
    readings, record = [TARGETS] * READING_DELAY, []
    for setpoints, loads in zip(SETPOINTS, DISTURBANCES, strict=True):
        readings.append(state[:2])
        valves = (valves + controller(readings.pop(0), setpoints, valves, loads)).clip(0, MOST_FLOW)
        record.append([*state[:2], *valves])
        state = TANK.advance(state, valves, loads, PERIOD)
    return np.array(record)


def measure(record: NDArray, outputs: list[int]) -> tuple[float, float, float]:
    """Integrals of |error| / SCALES for the set-point steps and the disturbances; valve travel."""
    errors = (np.abs(record[:, :2] - SETPOINTS) / SCALES)[:, outputs].sum(axis=1) * PERIOD
    travel = np.abs(np.diff(record[:, 2:], axis=0)).sum()
    return errors[TIMES < 40].sum(), errors[TIMES >= 40].sum(), travel


def compare(outputs: list[int]) -> dict[str, NDArray]:
    """Each controller's run on the nonlinear tank."""
    first = first_tuning(outputs)
    best = retune(outputs, first)
    return {
        "Cohen-Coon PID": simulate(make_pid(outputs, first, False)),
        "retuned PID": simulate(make_pid(outputs, best, False)),
        "retuned PID, feed-forward": simulate(make_pid(outputs, best, True)),
        "DMC": simulate(make_dmc(outputs, False)),
        "DMC, feed-forward": simulate(make_dmc(outputs, True)),
    }


def main() -> None:
    print(f"Relative gains, {OUTPUTS} by {VALVES}: {relative_gain_array(GAINS).round(3).tolist()}")
    print(*(f"{OUTPUTS[output]} by {VALVES[valve]}." for output, valve in enumerate(PAIRING)))
    figure, axes = plt.subplots(4, 2, sharex=True, figsize=(11, 8.5), layout="constrained")
    cases = {"Level alone": [0], "Both outputs": [0, 1]}
    for (case, outputs), panels in zip(cases.items(), axes.T, strict=True):
        print(f"{case}: error after set-point steps, error after disturbances, valve travel")
        runs = compare(outputs)
        for name, record in runs.items():
            print(f"  {name:<26}", *(f"{value:6.2f}" for value in measure(record, outputs)))
        for output in outputs:
            panels[output].plot(TIMES, SETPOINTS[:, output], color="black", linestyle=":")
        for column, (panel, label) in enumerate(zip(panels, LABELS, strict=True)):
            for name, record in list(runs.items())[1:]:
                panel.plot(TIMES, record[:, column], label=name, linewidth=1.1)
            panel.set_ylabel(label)
        panels[0].set_title(case)
        panels[-1].set_xlabel("minutes; the outflow rises at 40 and the hot water cools at 60")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig("mixing_tank.png")
    print("Wrote mixing_tank.png")


if __name__ == "__main__":
    main()
