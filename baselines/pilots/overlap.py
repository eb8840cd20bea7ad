"""The policy `overlap`: strongest first, each UE takes the pilot whose cost grows least."""

import numpy as np

from fdcf_gym.model.pilots import strongest_first, ue_costs
from fdcf_gym.policies.base import Baseline
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays


def _cheapest_pilot(scenario: Scenario, beta: Array, on_pilot: Array, ue: int) -> int:
    """`on_pilot` (U, τ) marks the pilots given so far."""
    phase = scenario.training_phase
    rivals, their_pilots = np.nonzero(on_pilot * (phase == phase[ue])[:, None])
    theirs = beta[rivals]
    totals = on_pilot[rivals].T @ theirs
    others = np.maximum(totals[their_pilots] - theirs, 0)
    harm = ue_costs(scenario, theirs, others + beta[ue]) - ue_costs(scenario, theirs, others)
    growth = ue_costs(scenario, beta[ue], totals) + np.bincount(their_pilots, harm, scenario.num_pilots)
    return int(growth.argmin())


def overlap_assignment(scenario: Scenario, beta: Array) -> Array:
    on_pilot = np.zeros((scenario.num_ues, scenario.num_pilots))
    for ue in strongest_first(scenario, beta):
        on_pilot[ue, _cheapest_pilot(scenario, beta, on_pilot, ue)] = 1
    pilots: Array = on_pilot.argmax(-1)
    return pilots


class Overlap(Baseline):
    def choose(self, parts: Arrays) -> Array:
        return np.array([overlap_assignment(self.scenario, beta) for beta in self.spaces.beta(parts)])

    def _act(self, observations: Array) -> Array:
        if not self.spaces.task.lead.in_turns:
            return super()._act(observations)
        # It goes on from the pilots given so far, whoever gave them.
        parts = self.spaces.observed.split(observations)
        turns = zip(
            self.spaces.beta(parts), parts["pilots"].astype(float), parts["next_ue"].argmax(-1), strict=True
        )
        return np.array([_cheapest_pilot(self.scenario, *turn) for turn in turns])
