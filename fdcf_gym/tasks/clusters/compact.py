"""The cluster task's compact view: each UE sees measurements of a few APs, and picks one of a few moves.

With S for `max_aps_per_ue`, a UE has 2S *slots*: its serving APs, and then the S best others.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fdcf_gym.model.clusters import chosen_clusters, cluster_size, heard_gains, slot_aps
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.clusters import ClusterForm, last_gains, last_rates, present_clusters
from fdcf_gym.tasks.encoding import RATE_PER_UNIT, Entries, are_among, expand, gain_scale
from fdcf_gym.tasks.form import Ask, CompactView, Step
from fdcf_gym.tasks.powers.large_scale import observed_modes
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import State

SLOT_FEATURES, _UE_FEATURES = 4, 4
_LEAST_SNR = 1e-3  # the floor of a gain, 30 dB under the noise at the UL budget
_EMPTY_SLOT = np.array([-2.0, 0, 0, 0])

Choose = Callable[[Array, Array, int], tuple[Array, Array]]


class Measured(NamedTuple):
    """What a batch's features are made of. Gains are SNRs at the UL budget."""

    gain: Array  # (batch, U, M)
    last_gain: Array
    gain_ap: Array  # (batch, M, M)
    modes: Array
    clusters: Array
    rate: Array  # (batch, U), of the last step
    history: Arrays  # the fields of an objective that spans the episode, if any


class Slots(NamedTuple):
    """The form's state: each UE's slots, each group strongest first, and the features that it is shown."""

    aps: Array  # (batch, U, 2S)
    filled: Array  # (batch, U, 2S)
    ues: Array  # (batch, U, features)


def num_features(scenario: Scenario, history: Shapes) -> int:
    return 2 * cluster_size(scenario) * SLOT_FEATURES + _UE_FEATURES + len(history)


def moves(scenario: Scenario) -> Entries:
    """One UE's action: keep its cluster, add the j best other APs, or leave one AP."""
    return Entries((), 2 * cluster_size(scenario) + 1, "UE's move")


def slots_of(scenario: Scenario, measured: Measured, choose: Choose = slot_aps) -> Slots:
    """`choose` is `slot_aps`, or an engine's copy of it."""
    gain, clusters, size, num_dl = measured.gain, measured.clusters, cluster_size(scenario), scenario.num_dl
    heard = heard_gains(scenario, gain, measured.modes)
    aps, filled = choose(heard, clusters, size)
    envs, ues = np.arange(len(gain))[:, None, None], np.arange(scenario.num_ues)[:, None]
    # Each slot's place in a flat array (batch, M), and in one (batch, U, M).
    ap, link = envs * scenario.num_aps + aps, (envs * scenario.num_ues + ues) * scenario.num_aps + aps
    is_dl, own_gain = ues < num_dl, gain.take(link)

    # What the APs measure of the others: the DL UEs that they serve and reach, and all that they hear.
    dl_served, ap_power = clusters[:, :num_dl].sum(1), scenario.ap_budget_w / scenario.ul_budget_w
    from_aps = (measured.gain_ap @ (dl_served > 0)[..., None])[..., 0]
    from_aps += scenario.own_ap_gain * gain_scale(scenario) * (dl_served > 0)
    at_aps = gain[:, num_dl:].sum(1) + scenario.full_duplex * ap_power * from_aps
    others = np.where(is_dl, gain[:, :num_dl].sum(1).take(ap), at_aps.take(ap)) - own_gain

    level, best = np.log10(own_gain + _LEAST_SNR), np.log10(heard.max(-1) + _LEAST_SNR)
    slots = np.empty((*aps.shape, SLOT_FEATURES))
    slots[..., 0] = np.maximum(1 + level - best[..., None], -2)
    slots[..., 1] = (level - np.log10(measured.last_gain.take(link) + _LEAST_SNR)).clip(-2, 2)
    slots[..., 2] = dl_served.take(ap) > is_dl & clusters.take(link)
    slots[..., 3] = np.log10(np.maximum(others, 0) + _LEAST_SNR) / 2
    slots[~filled] = _EMPTY_SLOT
    own = [2.0 * is_dl[:, 0] - 1, best / 2, measured.rate / RATE_PER_UNIT, clusters.sum(-1) / size]
    own += [field.reshape(len(gain), -1) for field in measured.history.values()]
    features = np.empty((*gain.shape[:2], slots[0, 0].size + len(own)))
    features[..., : -len(own)] = slots.reshape(*gain.shape[:2], -1)
    for column, values in enumerate(own, -len(own)):
        features[..., column] = values
    return Slots(aps, filled, features)


def observed_slots(scenario: Scenario, fields: Arrays) -> Slots:
    """The slots that follow from the full view's fields."""
    gain, last_gain, gain_ap = (expand(fields[name]) for name in ("gain", "last_gain", "gain_ap"))
    history: Arrays = {name: fields[name] for name in ("mean_rate", "progress") if name in fields}
    modes, clusters, rate = (
        observed_modes(fields),
        fields["clusters"] > 0,
        RATE_PER_UNIT * fields["last_rate"],
    )
    return slots_of(scenario, Measured(gain, last_gain, gain_ap, modes, clusters, rate, history))


def full_action(scenario: Scenario, slots: Slots, move: Array) -> Array:
    """The full view's action, from each UE's move (batch, U)."""
    size, move = cluster_size(scenario), move[..., None]
    is_serving, is_offered, place = slots.filled[..., :size], slots.filled[..., size:], np.arange(size)
    added = is_offered & (place < move) & (move <= size)
    leaves = (place == move - size - 1) & (is_serving.sum(-1, keepdims=True) > 1)
    kept = is_serving & (place < size - added.sum(-1, keepdims=True)) & ~leaves
    env, ue, slot = np.nonzero(np.concatenate([kept, added], -1))
    action = np.full((len(move), scenario.num_ues, scenario.num_aps), -1, np.float32)
    action[env, ue, slots.aps[env, ue, slot]] = 1
    return action.reshape(len(move), -1)


def are_raw_rows(rows: Array, scenario: Scenario) -> bool:
    """Whether these can be UEs' raw features, which tell each one's direction. False for normalised ones."""
    return are_among(rows[..., 2 * cluster_size(scenario) * SLOT_FEATURES], -1, 1)


class CompactClusters(ClusterForm, CompactView):
    """The agent gives each UE one of 2S + 1 moves. The reward is the full view's."""

    FormState = Slots

    def observed(self) -> Shapes:
        history = self.world.observed(self.shown_parts)
        return {"ues": (self.scenario.num_ues, num_features(self.scenario, history))}

    def observe(self, state: State, form_state: Slots) -> Arrays:
        return {"ues": form_state.ues}

    def looks_raw(self, fields: Arrays) -> bool:
        return are_raw_rows(fields["ues"], self.scenario)

    def acted(self) -> dict[str, Entries]:
        return {"clusters": moves(self.scenario)._replace(shape=(self.scenario.num_ues,))}

    def prepare(self, state: State) -> Slots:
        network, scale = state.network, gain_scale(self.scenario)
        gains = scale * network.beta, scale * last_gains(state), scale * network.beta_ap
        history = self.world.observe(state, self.shown_parts)
        measured = Measured(*gains, network.modes, present_clusters(state), last_rates(state), history)
        return slots_of(self.scenario, measured, network.slot_aps)

    def step(self, simulator: Simulator, form_state: Any, action: Array) -> Step:
        return super().step(simulator, form_state, full_action(self.scenario, form_state, action))

    def play_on_full(self, fields: Arrays, knowledge: Callable[[], list[Arrays]], ask: Ask) -> Array:
        slots = observed_slots(self.scenario, fields)
        return full_action(self.scenario, slots, ask({"ues": slots.ues}))

    def nearest_action(self, state: State, form_state: Slots, action: Array) -> Array:
        """Each UE's move that leaves the fewest wrong links. A missing one counts as two unwanted ones."""
        scenario, beta, modes = self.scenario, state.network.beta, state.network.modes
        asked = chosen_clusters(scenario, np.minimum(action, 1).reshape(beta.shape), beta, modes)
        misses = []
        for move in range(moves(scenario).choices):
            reached = full_action(scenario, form_state, np.full(beta.shape[:2], move)).reshape(beta.shape) > 0
            misses.append(np.sum((reached != asked) * (1 + asked), -1))
        return np.asarray(np.argmin(misses, 0))
