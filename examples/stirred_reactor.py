"""Find both steady states of a stirred reactor, linearise it, and hand it to python-control.

    dCA/dt = F (d - CA) / V - k1 CA^2        dCB/dt = -F CB / V + k1 CA^2 - k2 CB

Run `python examples/stirred_reactor.py`. It needs the `control` extra.
"""

import control
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

from rawmill_gym.control.analysis import ContinuousPlant, LinearModel, OperatingPoint

VOLUME, K1, K2 = 100.0, 0.2, 3.0
FEED_CONCENTRATION, TARGET = 2.0, 0.11


def balances(state: NDArray, flow: NDArray, feed: NDArray) -> list[float]:
    (a, b), dilution = state, flow[0] / VOLUME
    return [dilution * (feed[0] - a) - K1 * a**2, -dilution * b + K1 * a**2 - K2 * b]


REACTOR = ContinuousPlant(balances, output=lambda state, flow, feed: state[1])


def steady_states(target: float = TARGET) -> list[OperatingPoint]:
    return REACTOR.operating_points(
        [target],
        state_ranges=[(0, 2), (0, 2)],
        input_ranges=[(1, 1000)],
        disturbances=[FEED_CONCENTRATION],
        starts=16,
    )


def describe(point: OperatingPoint, model: LinearModel) -> None:
    print(f"F / V = {point.inputs[0] / VOLUME:.5f}, CA = {point.state[0]:.5f}")
    for name in "ABWCDE":
        print(f"  {name} = {getattr(model, name).round(4).tolist()}")
    print(
        f"  stable: {model.is_stable()}, controllable: {model.is_controllable()}, "
        f"observable: {model.is_observable()}, zero at {model.to_control().zeros()[0].real:.3f}"
    )


def main() -> None:
    layout = [["curve", "size"], ["step", "phase"]]
    figure, panels = plt.subplot_mosaic(layout, figsize=(9, 6), layout="constrained")
    curve, size, step, phase = panels.values()
    flows = np.linspace(5, 500, 80)
    settled = [REACTOR.advance([0, 0], flow, FEED_CONCENTRATION, 200)[1] for flow in flows]
    curve.plot(flows / VOLUME, settled, color="black")
    curve.axhline(TARGET, color="grey", linestyle=":")

    times, frequencies = np.linspace(0, 5, 200), np.geomspace(0.01, 100, 200)
    for point in steady_states():
        model = REACTOR.linearise(point)
        describe(point, model)
        system, dilution = model.to_control(), point.inputs[0] / VOLUME
        curve.plot(dilution, point.state[1], "o")
        step.plot(times, control.step_response(system, times).outputs, label=f"F/V {dilution:.2f}")
        response = control.frequency_response(system, frequencies)
        size.loglog(frequencies, response.magnitude)
        phase.semilogx(frequencies, np.degrees(np.unwrap(response.phase)))

    curve.set(title="Steady states", xlabel="F / V", ylabel="CB")
    step.set(title="Unit step of F", xlabel="time", ylabel="change of CB")
    size.set(title="Frequency response", xlabel="radians per unit of time", ylabel="|CB / F|")
    phase.set(title="Its phase", xlabel="radians per unit of time", ylabel="degrees")
    step.legend()
    figure.savefig("stirred_reactor.png")
    print("Wrote stirred_reactor.png")


if __name__ == "__main__":
    main()
