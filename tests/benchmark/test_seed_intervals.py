"""The interval of a method that has several training seeds."""

import numpy as np
import pytest

import fdcf_gym
from fdcf_gym.benchmark.statistics import summarise_method


@pytest.mark.parametrize("seeds", [2, 3, 5])
@pytest.mark.parametrize("spread", [0.1, 0.5, 3])
def test_an_interval_over_few_seeds_covers_the_true_mean(seeds, spread):
    rng, scenario, covered = np.random.default_rng(seeds), fdcf_gym.Scenario(num_dl=1, num_ul=0), []
    unused = dict.fromkeys(("outage", "decision_ms"), np.zeros((12, 1))) | {"se": np.zeros((12, 1, 1))}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fdcf_gym.benchmark.statistics.interval", lambda per_drop: None)  # slow, and replaced
        for _ in range(400):
            rewards = rng.normal(size=(12, 1)) + spread * rng.normal(size=(seeds, 1, 1))
            summary = summarise_method(scenario, [unused | {"reward": each} for each in rewards], None)
            covered.append(summary["reward_interval"][0] < 0 < summary["reward_interval"][1])
    assert np.mean(covered) > 0.93
