"""Draws the README's animation of handovers in Munich. `make figures` runs it."""

from pathlib import Path

import gymnasium as gym
from PIL import Image

import fdcf_gym

env = gym.make(
    "FDCellFreeCluster-v0", scenario="munich", num_dl=5, num_ul=5, num_pilots=5, render_mode="rgb_array"
)
policy, (observation, _) = fdcf_gym.make_policy("priced", env), env.reset(seed=1)
frames = []
for _ in range(20):
    observation = env.step(policy.predict(observation)[0])[0]
    frames.append(Image.fromarray(env.render()))
# With one palette for all frames, a GIF stores only what changes.
palette = frames[-1].quantize(255, Image.Quantize.MAXCOVERAGE)
first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
first.save(
    Path(__file__).with_name("munich.gif"),
    save_all=True,
    append_images=rest,
    duration=500,
    loop=0,
    optimize=True,
)
