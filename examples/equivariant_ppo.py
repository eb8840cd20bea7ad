"""PPO with the equivariant policy, on the native batch. Usage: python equivariant_ppo.py [STEPS]"""

import sys

from stable_baselines3 import PPO

from fdcf_gym.agents import EquivariantPolicy, FDCellFreeVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 30_000

env = FDCellFreeVecEnv(64, task="power")
model = PPO(
    EquivariantPolicy,
    env,
    gamma=0,
    n_steps=4,
    batch_size=128,
    n_epochs=1,
    learning_rate=1e-3,
    seed=0,
    verbose=1,
)
model.learn(steps, log_interval=20)

# The same weights fit a network of another size.
larger = FDCellFreeVecEnv(8, num_aps=100, num_dl=25, num_ul=15)
grown = PPO(EquivariantPolicy, larger)
grown.policy.load_state_dict(model.policy.state_dict())
larger.seed(10**12)
_, rewards, _, _ = larger.step(grown.predict(larger.reset(), deterministic=True)[0])
print(f"With 100 APs and 40 UEs: {rewards.mean():.1f} per block")
