import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym import evaluate

MONTHS, HOURS = 3, 30


class Judge:
    """Scores by `evaluate`, and by a plain Gymnasium loop that shares no code with it."""

    def scored(self, policy, track="standard", **keywords):
        result = evaluate(policy, track, **{"months": MONTHS, "hours": HOURS} | keywords)
        return np.stack(list(result.monthly["std"].values()), axis=-1).squeeze()

    def looped(self, new_actor, wrap=lambda env: env, months=MONTHS, **keywords):
        """`new_actor` gives a function from an observation to an action, anew for each month."""
        spreads = []
        for month in range(months):
            env, act = wrap(gym.make("RawMill-v0", hours=HOURS, **keywords)), new_actor()
            if is_single := isinstance(env, gym.Env):
                observation, _ = env.reset(options={"month": month})
            else:
                env.set_options({"month": month})
                observation = env.reset()
            errors = []
            for _ in range(HOURS):
                observation, *_, info = env.step(act(observation))
                info = info if is_single else info[0]
                errors.append([info["lsf"] - 100, info["sm"] - 2.55])
            spreads.append(np.sqrt(np.mean(np.square(errors), axis=0)))
        return pytest.approx(np.array(spreads), rel=1e-4)


@pytest.fixture
def judge(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Judge()
