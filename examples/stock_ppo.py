"""Stock Stable-Baselines3: PPO with its own MlpPolicy. Usage: python stock_ppo.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import fdcf_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000

# Blocks are independent, so gamma is 0. Rewards are near 100, so they are scaled.
train_env = make_vec_env(lambda: gym.make("FDCellFree-v0"), n_envs=8, seed=0)
train_env = VecNormalize(train_env, norm_obs=False, gamma=0)
model = PPO(
    "MlpPolicy",
    train_env,
    gamma=0,
    n_steps=128,
    batch_size=256,
    policy_kwargs={"log_std_init": -1.5},
    seed=0,
    verbose=1,
)
model.learn(steps, log_interval=25)

env = DummyVecEnv([lambda: Monitor(gym.make("FDCellFree-v0"))])
for name, policy in {"PPO": model, "equal": fdcf_gym.make_policy("equal", env)}.items():
    env.seed(10**12)  # the same drops for both, and none that training saw
    episode_reward, _ = evaluate_policy(policy, env, n_eval_episodes=50)
    print(f"{name}: {episode_reward / 16:.1f} per block")
