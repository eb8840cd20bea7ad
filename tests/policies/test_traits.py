"""What a baseline's class says of it, and how results use that."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import fdcf_gym
from fdcf_gym.policies.catalogue import baselines_for

SMALL = {"num_aps": 8, "num_dl": 3, "num_ul": 2, "episode_blocks": 1}
TRAFFIC = {"episode_blocks": 50}


def own_zf(scenario, known):
    return fdcf_gym.beams(scenario, known, "zf")


class Constant:
    def __init__(self, env):
        self.action = env.action_space.sample()

    def predict(self, observation):
        return self.action, None


def marked(result):
    return [label for label, row in result.policies.items() if "assumes ZF" in row["method"]]


@pytest.mark.parametrize(
    ("settings", "unmarked", "modelled"),
    [
        ({"task": "mode"}, ["both", "strongest"], ["greedy", "pretrained"]),
        ({"task": "power"}, ["newton", "pretrained"], ["pretrained-large-scale"]),
        ({"task": "schedule", **TRAFFIC}, ["m-lwdf"], ["triage", "pretrained"]),
        ({"task": "pilot"}, ["heap", "pretrained"], []),
    ],
)
def test_the_approximate_model_takes_own_beams_for_zf_and_results_say_so(settings, unmarked, modelled):
    own, built_in = (
        fdcf_gym.compare(
            gym.make("FDCellFree-v0", beamforming=beams, **SMALL | settings), unmarked + modelled, episodes=2
        )
        for beams in (own_zf, "zf")
    )
    assert marked(own) == modelled and not marked(built_in)
    assert (f"model of ZF beams: {', '.join(modelled)}." in repr(own)) == bool(modelled)
    for name in modelled:
        np.testing.assert_allclose(own.policies[name]["reward"], built_in.policies[name]["reward"], 1e-3)


def test_a_compact_view_marks_those_who_look_at_it():
    env = gym.make("FDCellFree-v0", task="mode", view="compact", beamforming=own_zf, **SMALL)
    policies = {"mine": Constant(env), "random": "random", "both": "both"}
    assert marked(fdcf_gym.compare(env, policies, episodes=2)) == ["mine"]


def test_a_rule_marks_the_row_that_alone_has_it():
    plain, ruled = (
        gym.make("FDCellFree-v0", beamforming=own_zf, mode_rule=rule, **SMALL) for rule in ("both", "greedy")
    )
    policies = {"plain": "equal", "ruled": ("equal", ruled)}
    assert marked(fdcf_gym.compare(plain, policies, episodes=2)) == ["ruled"]


@pytest.mark.parametrize(
    ("task", "names"),
    [
        ("power", ["equal", "newton"]),
        ("pilot", ["heap", "overlap"]),
        ("mode", ["both", "strongest"]),
        ("schedule", ["earliest-deadline", "triage"]),
        ("link", ["all", "ratio"]),
    ],
)
def test_learning_curves_keep_their_columns(task, names):
    assert [name for name, baseline in baselines_for(task).items() if baseline.on_learning_curve] == names


@pytest.mark.slow
def test_making_an_environment_imports_no_solver():
    program = (
        "import sys, gymnasium, fdcf_gym\n"
        "for task in fdcf_gym.tasks.table.TASKS: gymnasium.make('FDCellFree-v0', task=task)\n"
        "assert not {'cvxpy', 'scipy.optimize'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
