"""What Stable-Baselines3's PPO scores with every default: python agents/untuned_ppo.py"""

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import rawmill_gym

if __name__ == "__main__":
    torch.set_num_threads(1)
    for name, wrap in [("bare", lambda env: env), ("scaled", rawmill_gym.scale_for_learning)]:
        models = [
            PPO("MlpPolicy", wrap(gym.make("RawMill-v0")), seed=seed).learn(100_000)
            for seed in range(3)
        ]
        result = rawmill_gym.evaluate(models)
        print(name, result, "by seed:", result.monthly_scores.mean(axis=1).round(3))
