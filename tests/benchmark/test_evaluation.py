import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym import evaluate, make_policy
from rawmill_gym.benchmark.contest import Contest

FINGERPRINTS = {
    "standard": "692684e0e73e8242",
    "stable": "ae24e531105b662b",
    "silo": "4d99a1cf13120304",
    "five-feeders": "54bda3e67472329e",
    "fleet": "0984526238d7bb81",
}


@pytest.mark.parametrize("track", FINGERPRINTS)
def test_the_200_evaluation_months_are_pinned(track):
    assert Contest(track).fingerprint == FINGERPRINTS[track]


def test_the_training_stream_is_pinned():
    env = gym.make("RawMill-v0")
    starts = [env.reset(seed=0)[1]["limestone"], env.reset()[1]["limestone"]]
    assert starts == pytest.approx([64.7521318599, 64.7803737257], abs=1e-9)


def test_the_fingerprint_notices_one_changed_cell(reference_table, tmp_path):
    changed = tmp_path / "changed.csv"
    changed.write_text(reference_table.read_text().replace("0.464998", "0.465998"))
    assert len({Contest(scenario=path).fingerprint for path in (reference_table, changed)}) == 2


@pytest.mark.parametrize(("track", "metric"), [("standard", "std"), ("silo", "silo_std")])
def test_the_score_is_what_a_plain_loop_gives(track, metric):
    def spread(name, month):
        env = gym.make("RawMill-v0", observe=["silo"])
        policy, state, seen = make_policy(name, env), None, []
        observation, _ = env.reset(options={"month": month})
        for _ in range(400):
            action, state = policy.predict(observation, state)
            observation = env.step(action)[0]
            seen.append(observation[:2] if metric == "std" else observation[-2:])
        return np.sqrt(np.mean(np.square(seen), axis=0))

    ratios = [spread("hold", month) / spread("pid", month) for month in range(2)]
    assert evaluate("hold", track, months=2).score == pytest.approx(np.mean(ratios), rel=1e-5)


def test_a_function_scores_like_the_baseline_that_it_copies():
    held = evaluate("hold", months=3, hours=40)
    assert evaluate(lambda obs: obs[2:4], months=3, hours=40).score == pytest.approx(held.score)
    still = evaluate(lambda obs: [0, 0], months=3, hours=40, action_mode="increment")
    assert still.std == pytest.approx(held.std, rel=1e-5)


def test_months_beyond_one_batch_and_private_suites():
    many, few = (evaluate("hold", months=count, hours=10).monthly_scores for count in (203, 3))
    np.testing.assert_allclose(many[:, :3], few)
    assert len(np.unique(many)) == 203
    private = [evaluate("hold", months=3, hours=10, suite_seed=seed).score for seed in (1, 1, 2)]
    assert private[0] == private[1] != private[2] != few.mean()


def test_rocking_the_feed_farms_crossings_and_ruins_the_meal():
    class Rocker:
        def __init__(self, env):
            self.pid = make_policy("pid", env)

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            action, state = self.pid.predict(observation, state, episode_start)
            return action + 0.9 * (-1) ** state.period[:, None], state

    rocker, pid = evaluate(Rocker, months=4), evaluate("pid", months=4)
    assert all(rocker.crossings[key] > 1.5 * pid.crossings[key] for key in ("lsf", "sm"))
    assert rocker.score > 1.2


@pytest.mark.parametrize("style", ["function", "nan", "batched"])
def test_a_failure_names_its_month_and_step(style):
    env = gym.make("RawMill-v0")
    env.reset(options={"month": 5})
    fatal = [env.step([0, 0])[0] for _ in range(3)][-1]

    def act(observations):
        hit = (observations == fatal).all(axis=-1)
        if hit.any() and style != "nan":
            raise KeyError("boom")
        return np.where(hit[..., None], np.nan, [0.0, 0.0])

    class Batched:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return act(observation), None

    with pytest.raises(RuntimeError, match="month 5, step 3"):
        evaluate(Batched() if style == "batched" else act, months=7, hours=9)


def test_a_shipped_table_replays_its_month(repository):
    replayed = evaluate("dmc", scenario=repository / "data" / "months" / "standard-01.csv")
    assert replayed.score == pytest.approx(evaluate("dmc", months=2).monthly_scores[0, 1], rel=1e-4)


def test_a_made_policy_brings_its_action_mode_or_is_refused():
    policy = make_policy("pid", gym.make("RawMill-v0", action_mode="percent", history=3))
    assert evaluate(policy, months=2, hours=30).score == pytest.approx(1, abs=1e-4)
    for name, keywords in [("oracle", {}), ("pid", {"bands": (2, 0.05)})]:
        with pytest.raises(ValueError, match="tied to the env"):
            evaluate(make_policy(name, gym.make("RawMill-v0", **keywords)), months=2)


def test_percentages_in_place_of_normalized_actions_are_pointed_out():
    with pytest.warns(UserWarning, match="set it to percent"):
        evaluate(lambda obs: [65, 3], months=1, hours=5)
