"""Your own agent, from training to a leaderboard entry. Copy this file and change it.

python agents/template.py
rawmill leaderboard my-agent.json --published
"""

from pathlib import Path

from stable_baselines3 import PPO

import rawmill_gym

TRACK = "standard"


def main(steps: int = 500_000, months: int = 200, seeds: int = 3) -> None:
    """Train on seeded months, which never include an evaluation month, and then be scored."""
    paths = [Path("my-agent", f"seed-{seed}.zip") for seed in range(seeds)]
    paths[0].parent.mkdir(exist_ok=True)
    for seed, path in enumerate(paths):
        envs = rawmill_gym.make_sb3_env(f"rawmill/{TRACK}-v0", num_envs=128)
        model = PPO(
            "MlpPolicy",
            rawmill_gym.scale_for_learning(envs),
            n_steps=32,
            batch_size=512,
            n_epochs=5,
            gamma=0.8,  # a move matters for about five hours
            gae_lambda=0.8,
            policy_kwargs={"log_std_init": -1.5},
            seed=1000 * seed,  # each env takes one of the next seeds
        )
        model.learn(steps).save(path)

    result = rawmill_gym.evaluate(paths, TRACK, months=months)
    result.save("my-agent.json", name="my-agent")
    print(result)


if __name__ == "__main__":
    main()
