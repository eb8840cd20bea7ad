"""Which APs serve each UE, in both directions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fdcf_gym.engine.network import Network
from fdcf_gym.model.block import by_direction
from fdcf_gym.model.cluster_rules import CLUSTER_FORMULAS, strongest
from fdcf_gym.model.clusters import chosen_clusters
from fdcf_gym.model.mobility import velocity_mps
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.encoding import RATE_PER_UNIT, Entries, are_among, compress_batch, gain_scale
from fdcf_gym.tasks.form import Step
from fdcf_gym.tasks.powers.large_scale import LargeScaleForm
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import State, coordinates
from fdcf_gym.tasks.world.handovers import Handovers

METRES_PER_UNIT, MPS_PER_UNIT = 1000.0, 50.0
_FARTHEST = 20.0  # the bound of an observation's entries


class Clusters(Decision):
    """The decision on each UE's cluster: a number for each UE and AP, of which one above 0 asks for the link.

    It holds until the UEs move or the pilots change.
    """

    name, task_name, each_block, precedes_motion = "clusters", "cluster", False, True
    paper_policy, plain_policy, idle_rule = "strongest", "strongest", "all"
    direct_rules = "random", *CLUSTER_FORMULAS
    random_stream = 7

    def default_rule(self, scenario: Scenario) -> str:
        return self.idle_rule

    def is_idle(self, rule: str, scenario: Scenario) -> bool:
        return super().is_idle(rule, scenario) and not scenario.has_cluster_caps

    def direct_choice(self, rule: str, network: Network) -> Array:
        if formula := CLUSTER_FORMULAS.get(rule):
            return formula(network.scenario, network.beta, network.pilots, network.modes).astype(float)
        return super().direct_choice(rule, network)

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_ues * scenario.num_aps,))

    def apply(self, state: State, choice: Array) -> None:
        network = state.network
        asked = np.minimum(choice, 1).reshape(network.beta.shape)
        network.set_clusters(chosen_clusters(network.scenario, asked, network.beta, network.modes))


CLUSTERS = Clusters()


def present_clusters(state: State) -> Array:
    """The clusters (batch, U, M) before a choice. Until a block is played, each UE's strongest APs."""
    network = state.network
    if state.blocks_played:
        return network.clusters
    first = strongest(network.scenario, network.beta, network.pilots, network.modes)
    return chosen_clusters(network.scenario, 1.0 * first, network.beta, network.modes)


def last_gains(state: State) -> Array:
    """The gains (batch, U, M) before the UEs' last move, or the present ones if they have not moved."""
    return np.asarray(state.memory.get("last_beta", state.network.beta))


def last_rates(state: State) -> Array:
    """The rates (batch, U) of the block last played, or zeros."""
    return state.played.info["rate"] if state.played else np.zeros(state.network.beta.shape[:2])


def _places(network: Network) -> tuple[Array, Array, Array]:
    """The APs' and the UEs' positions, and the UEs' velocities, as x + jy. Unknown ones are 0."""
    arrays, (batch, ues, aps) = network.drops.arrays, network.beta.shape
    if network.scenario.ues_move and arrays["heading"].size:  # a search's private drops have only gains
        return arrays["ap_position"], arrays["ue_position"], velocity_mps(network.scenario, arrays["heading"])
    ap, ue = (
        np.nan_to_num(arrays[name]) if arrays[name].shape[1] == count else np.zeros((batch, count))
        for name, count in (("ap_position", aps), ("ue_position", ues))
    )
    return ap, ue, np.zeros((batch, ues))


class ClusterForm(LargeScaleForm):
    """The form of the task `cluster`. In a step the agent chooses, the UEs move, and the block is sent."""

    decisions, own_parts = (CLUSTERS,), (Handovers,)
    needs_local_beams, agent_uses_approximate_model = True, False
    agent_planner = "networks.cluster:load_planner"

    @classmethod
    def acts_each_block(cls, scenario: Scenario) -> bool:
        return scenario.ues_move

    def observed(self) -> Shapes:
        ues, aps = self.scenario.num_ues, self.scenario.num_aps
        history: Shapes = {"clusters": (ues, aps), "last_gain": (ues, aps), "last_rate": (ues,)}
        shown = super().observed() | self.world.observed(self.shown_parts)
        return shown | history | dict.fromkeys(("position", "velocity"), (ues, 2))

    def observe(self, state: State, form_state: Any) -> Arrays:
        network = state.network
        aps, ues, velocity = _places(network)
        position = coordinates(ues - aps.mean(-1, keepdims=True)) / METRES_PER_UNIT
        return {
            **super().observe(state, form_state),
            **self.world.observe(state, self.shown_parts),
            "clusters": present_clusters(state),
            "last_gain": compress_batch(network, last_gains(state), gain_scale(self.scenario)),
            "last_rate": last_rates(state) / RATE_PER_UNIT,
            "position": position.clip(-_FARTHEST, _FARTHEST),
            "velocity": coordinates(velocity) / MPS_PER_UNIT,
        }

    def looks_raw(self, fields: Arrays) -> bool:
        return super().looks_raw(fields) and are_among(fields["clusters"], 0, 1)

    def knowledge(self, state: State, env: int) -> Arrays:
        aps, ues, velocity = (coordinates(places[env]) for places in _places(state.network))
        return {
            **super().knowledge(state, env),
            "clusters": present_clusters(state)[env],
            **by_direction(self.scenario, "last_beta_{}", last_gains(state)[env]),
            "last_rate": last_rates(state)[env],
            "ap_xy": aps,
            **by_direction(self.scenario, "{}_xy", ues),
            **by_direction(self.scenario, "{}_velocity", velocity),
        }

    def action_for(self, choices: Arrays, fields: Arrays) -> Array:
        """A baseline's choice is a mask (batch, U, M)."""
        return np.where(choices["clusters"], np.float32(1), np.float32(-1)).reshape(len(fields["gain"]), -1)

    def reset(self, simulator: Simulator, rngs: Sequence[np.random.Generator], seeded: bool) -> Any:
        simulator.start(simulator.network.draw_drops(rngs))
        simulator.network.set_clusters(present_clusters(simulator.state))
        return self.prepare(simulator.state)

    def step(self, simulator: Simulator, form_state: Any, action: Array) -> Step:
        state = simulator.state
        state.memory["last_clusters"] = state.network.clusters
        CLUSTERS.apply(state, action)
        if not self.scenario.ues_move:
            info = simulator.play()
            return Step(self.prepare(state), info["reward"].copy(), True, False, info)
        simulator.advance()
        return self._step_of(state, simulator.play())
