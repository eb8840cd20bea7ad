"""Prints our SEs beside the textbook code's, for docs/field.md: `python tests/textbook_table.py`."""

import numpy as np
from textbook import BETA, BOOK, make_book

from fdcf_gym.benchmark.tables import markdown_table


def our_se(direction, bound, beamforming):
    if bound == "instantaneous":
        env = make_book(direction, beamforming=beamforming, episode_blocks=3000)
        env.reset(seed=0)
        return np.mean([env.step(np.ones(6))[4]["se"] for _ in range(3000)], 0)
    env = make_book(direction, bound=bound, beamforming=beamforming, bound_blocks=3000)
    problem = env.unwrapped.decode(env.reset(seed=0)[0])
    fractional_w = (BOOK["ap_power_w"] * np.sqrt(BETA) / np.sqrt(BETA).sum(0)).sum(1)
    return env.step(problem.to_action(fractional_w / problem.cap_w if direction == "dl" else np.ones(6)))[4][
        "se"
    ]


if __name__ == "__main__":
    rows = []
    for direction, bound, table in (
        ("ul", "instantaneous", "uplink_instantaneous"),
        ("ul", "hardening", "uplink_hardening"),
        ("dl", "hardening", "downlink_hardening_fractional"),
    ):
        for beamforming, theirs in BOOK[table].items():
            if "dcc_links" not in beamforming:
                ours = our_se(direction, bound, beamforming)
                figures = np.mean(theirs), ours.mean(), np.abs(ours - theirs).max()
                rows.append([direction.upper(), bound, f"`{beamforming}`", *(f"{x:.4f}" for x in figures)])
    print(
        markdown_table(["direction", "bound", "beams", "the textbook's code", "ours", "largest gap"], rows, 3)
    )
