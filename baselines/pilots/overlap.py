"""The policy `overlap`: strongest first, each UE takes the pilot whose cost grows least."""

import numpy as np

from fdcf_gym.baselines.pilots.overlap_kernel import assign
from fdcf_gym.model.pilots import strongest_first, ue_costs
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.source import Env
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.jit import run_split
from fdcf_gym.support.types import Array, Arrays


def _cheapest_pilot(scenario: Scenario, beta: Array, on_pilot: Array, ue: int) -> int:
    """The pilot for `ue` that adds least to the total cost. `on_pilot` (U, τ) marks those given so far."""
    phase = scenario.training_phase
    rivals, rival_pilots = np.nonzero(on_pilot * (phase == phase[ue])[:, None])
    rival_beta = beta[rivals]
    totals = on_pilot[rivals].T @ rival_beta
    others = np.maximum(totals[rival_pilots] - rival_beta, 0)
    harm = ue_costs(scenario, rival_beta, others + beta[ue]) - ue_costs(scenario, rival_beta, others)
    growth = ue_costs(scenario, beta[ue], totals) + np.bincount(rival_pilots, harm, scenario.num_pilots)
    return int(growth.argmin())


def overlap_assignment(scenario: Scenario, beta: Array, threads: int = 1) -> Array:
    """The pilots (B, U) for a batch of gains (B, U, M)."""
    pilots, order = np.empty(beta.shape[:2], np.int64), strongest_first(scenario, beta)
    noise = scenario.noise_w, scenario.ul_budget_w, scenario.noise_w / scenario.pilot_energy
    arguments = beta, order, scenario.training_phase, scenario.num_pilots, noise
    run_split(assign, len(beta), min(threads, len(beta)), *arguments, pilots, work=0)
    return pilots


class Overlap(Baseline):
    on_learning_curve = True

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        if "next_ue" not in self.spaces.observed.places:  # so that no decision pays for compiling
            overlap_assignment(self.scenario, np.zeros((1, self.scenario.num_ues, self.scenario.num_aps)))

    def choose(self, fields: Arrays) -> Array:
        return overlap_assignment(self.scenario, self.spaces.beta(fields), self.threads)

    def _act(self, observations: Array) -> Array:
        if "next_ue" not in self.spaces.observed.places:
            return super()._act(observations)
        # In the sequential task, continue from the pilots assigned so far, whoever chose them.
        fields = self.spaces.observed.split(observations)
        on_pilot, next_ue = fields["pilots"].astype(float), fields["next_ue"].argmax(-1)
        turns = zip(self.spaces.beta(fields), on_pilot, next_ue, strict=True)
        return np.array([_cheapest_pilot(self.scenario, *turn) for turn in turns])
