"""Draws the start page's sketch and each task's picture. `make figures` runs it."""

from pathlib import Path

import gymnasium as gym
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.lines import Line2D

import fdcf_gym

DOCS = Path(__file__).parent
NETWORK = {"num_aps": 32, "num_dl": 6, "num_ul": 6, "num_pilots": 3, "radius_m": 600}
SHOWN = {  # by task: the policy, and how many steps it takes
    "power": ("newton", 1),
    "association": ("zf-ia", 1),
    "joint": ("overlap+newton", 2),
    "pilot": ("overlap", 1),
    "pilot-sequential": ("overlap", 7),
    "mode": ("greedy", 1),
    "link": ("greedy", 1),
    "schedule": ("triage", 30),
    "link-power": ("lbfgs", 1),
    "cluster": ("strongest", 12),
}


def draw_sketch():
    axes = (figure := Figure(figsize=(8, 4), layout="constrained")).subplots()
    nodes = {"central processor": (5, 4.4), "AP 1": (1.5, 2.9), "AP 2": (5, 2.9), "AP 3": (8.5, 2.9)}
    nodes |= {"DL UE": (3, 0.6), "UL UE": (7, 0.6)}
    boxes = {
        name: axes.text(
            *at, name, ha="center", va="center", size=12, bbox={"boxstyle": "round,pad=0.5", "fc": "white"}
        )
        for name, at in nodes.items()
    }
    arrows = {
        "fronthaul (cables)": ("grey", "-", "-", [("central processor", f"AP {n}") for n in (1, 2, 3)]),
        "downlink data": ("C0", "-", "-|>", [("AP 1", "DL UE"), ("AP 2", "DL UE")]),
        "uplink data": ("C2", "-", "-|>", [("UL UE", "AP 2"), ("UL UE", "AP 3")]),
        "interference": ("C3", "--", "-|>", [("UL UE", "DL UE"), ("AP 1", "AP 2"), ("AP 2", "AP 3")]),
    }
    axes.set(xlim=(0, 10), ylim=(0, 5))
    figure.draw_without_rendering()
    for colour, line, head, pairs in arrows.values():
        for start, end in pairs:
            looks = {"arrowstyle": head, "color": colour, "ls": line, "lw": 1.8, "mutation_scale": 18}
            ends = {"patchA": boxes[start].get_bbox_patch(), "patchB": boxes[end].get_bbox_patch()}
            axes.annotate("", nodes[end], nodes[start], arrowprops=looks | ends, zorder=4)
    handles = [Line2D([], [], color=each[0], ls=each[1], label=name) for name, each in arrows.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    axes.set_axis_off()
    figure.savefig(DOCS / "network.png", dpi=100)


if __name__ == "__main__":
    draw_sketch()
    for task, (name, steps) in SHOWN.items():
        env = gym.make("FDCellFree-v0", task=task, render_mode="rgb_array", **NETWORK)
        policy, observation = fdcf_gym.make_policy(name, env), env.reset(seed=3)[0]
        for _ in range(steps):
            observation = env.step(policy.predict(observation)[0])[0]
        imsave(DOCS / "tasks" / f"{task}.png", env.render())
