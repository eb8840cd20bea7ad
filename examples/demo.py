"""What `make demo` runs: three `fdcf` commands, and what their results show. Usage: python demo.py [STEPS]"""

import json
import sys
import time
from pathlib import Path

from fdcf_gym.cli import main


def fdcf(*words):
    print("\n$ fdcf", *words, flush=True)
    if status := main([str(word) for word in words]):
        sys.exit(status)


def lead(folder, policy):
    """A policy's reward beside the baseline's, in words."""
    results = json.loads((folder / "results.json").read_text())
    own, baseline = results["policies"][policy], results["policies"][results["baseline"]]
    low, high = own["difference_interval"]
    if low <= 0 <= high:
        return "about the same"
    return f"{abs(own['difference']) / baseline['reward']:.1%} {'more' if low > 0 else 'less'}"


if __name__ == "__main__":
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else 30_000
    drops, demo = max(steps // 600, 2), Path("runs", time.strftime("demo-%Y%m%d-%H%M%S"))
    run, powers, modes = demo / "ppo", demo / "benchmark", demo / "modes"
    fdcf("train", "--task", "mode", "--policy", "mlp", "--steps", steps, "--out", run)
    policies = "--policies", "equal,zf-ia,newton,pretrained", "--set", "episode_blocks=1"
    fdcf("benchmark", *policies, "--episodes", drops, "--workers", 1 + (drops > 2), "--out", powers)
    policies = "--policies", f"both,strongest,untrained,greedy,pretrained,{run}"
    fdcf("benchmark", "--task", "mode", *policies, "--episodes", drops, "--out", modes)
    print(
        f"\nThe plots are {powers / 'plot.png'} and {modes / 'plot.png'}\n\n"
        f"Beside the paper's power control, zf-ia, equal powers earn {lead(powers, 'equal')} reward, the "
        f"solver newton {lead(powers, 'newton')}, and the shipped agent {lead(powers, 'pretrained')}.\n"
        "Beside the paper's APs, which all send and listen at once, the PPO agent that was just trained "
        f"earns {lead(modes, str(run))} by choosing each AP's mode. Its view gives much of that away: "
        f"with nothing learnt, untrained earns {lead(modes, 'untrained')}. The classical rule greedy earns "
        f"{lead(modes, 'greedy')}."
    )
