import pickle

import gymnasium as gym
import numpy as np
import pytest


def last_frame(env_id, steps, every, **keywords):
    env = gym.make(env_id, render_mode="rgb_array", **keywords)
    env.reset(seed=0)
    for step in range(steps):
        env.step(np.full(env.action_space.shape, np.sin(step / 9)))
        if step % every == 0:
            env.render()
    return env.render(), env


@pytest.mark.parametrize(
    ("env_id", "steps", "keywords"),
    [
        ("RawMill-v0", 450, {"hours": 500, "targets": {30: (105, 2.5)}}),
        ("rawmill/five-feeders-v0", 40, {}),
    ],
)
def test_a_frame_does_not_depend_on_those_before_it(env_id, steps, keywords):
    frame, env = last_frame(env_id, steps, 13, **keywords)
    np.testing.assert_array_equal(frame, last_frame(env_id, steps, steps, **keywords)[0])
    np.testing.assert_array_equal(frame, pickle.loads(pickle.dumps(env)).render())
    env.step(env.action_space.low)
    assert (env.render() != frame).any()
