"""The sequential pilot task's compact view: three features a pilot, and a reward at every turn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdcf_gym.model.pilots import ue_costs
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import expand
from fdcf_gym.tasks.form import Ask, CompactView, Step
from fdcf_gym.tasks.pilots import PILOTS, PilotsInTurn
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import State


def _compact_fields(scenario: Scenario, full_fields: Arrays) -> Arrays:
    """The compact view's fields, from the full view's.

    For each pilot, `clash` measures the contamination if the next UE took it, `lost` is that relative to the
    UE's gains, and `rivals` counts the UEs that already send it in the same training phase.
    """
    next_gain, pilot_gain = (
        expand(full_fields["next_gain"]).reshape(-1, 1, scenario.num_aps),
        expand(full_fields["pilot_gain"]),
    )
    clash = (next_gain * pilot_gain / (next_gain + pilot_gain + 1 / scenario.num_pilots)).sum(-1)
    strength, phase = next_gain.sum(-1), scenario.training_phase
    same_phase = phase == (full_fields["next_ue"] @ phase)[:, None]
    return {
        "clash": np.log1p(clash / scenario.num_pilots),
        "lost": np.sqrt(clash / np.maximum(strength, 1e-30)),
        "rivals": (full_fields["pilots"] * same_phase[..., None]).sum(1),
        "strength": np.log1p(strength) / 4 - 1.5,
        "progress": full_fields["pilots"].sum((1, 2)) / scenario.num_ues,
    }


def _approximate_reward(scenario: Scenario, beta: Array, pilots: Array) -> Array:
    """(batch,): the reward up to a constant, from the gains. A UE with no pilot yet is uncontaminated."""
    slots = np.where(
        pilots < 0, -1 - np.arange(scenario.num_ues), pilots + scenario.num_pilots * scenario.training_phase
    )
    rivals = (slots[..., None] == slots[:, None]) - np.eye(scenario.num_ues)
    return np.asarray(
        -scenario.prelog * scenario.time_share * ue_costs(scenario, beta, rivals @ beta).sum(-1)
    )


class PaidTurns(NamedTuple):
    """The form's state while the UEs take turns, with what their rewards are measured against."""

    waiting: Array  # (batch, any): the UEs whose turn is still to come
    heap: Array  # (batch, U): the pilots that the paper's heap algorithm gives
    heap_approximate: Array  # (batch,): their approximate reward
    paid: Array  # (batch,): the sum of the episode's rewards so far


class CompactPilots(PilotsInTurn, CompactView):
    """The agent chooses one UE's pilot a step, and earns the change in an approximate reward.

    The last step also earns that approximation's error. Rewards are counted from the heap algorithm's, so an
    episode sums to its true reward minus that of the heap's pilots.
    """

    FormState, least_discount = PaidTurns, 0.5  # each turn is paid at once

    def observed(self) -> Shapes:
        each_pilot = dict.fromkeys(("clash", "lost", "rivals"), (self.scenario.num_pilots,))
        return {**each_pilot, "strength": (1,), "progress": (1,)}

    def observe(self, state: State, form_state: PaidTurns) -> Arrays:
        return _compact_fields(self.scenario, super().observe(state, form_state))

    def looks_raw(self, fields: Arrays) -> bool:
        return bool(fields["clash"].min() >= 0 and (fields["rivals"] % 1 == 0).all())

    def prepare(self, state: State) -> PaidTurns:
        heap = state.network.heap_pilots()
        approximate = _approximate_reward(self.scenario, state.network.beta, heap)
        return PaidTurns(super().prepare(state).waiting, heap, approximate, np.zeros(len(heap)))

    def step(self, simulator: Simulator, form_state: PaidTurns, action: Array) -> Step:
        network, pilots = simulator.network, simulator.network.pilots
        if form_state.waiting.shape[1] == 1:
            PILOTS.apply(simulator.state, form_state.heap)
            heap_reward, network.pilots = simulator.outcome()["reward"], pilots
        step = super().step(simulator, form_state, action)
        if step.terminated:
            total_due = step.reward - heap_reward
        else:
            total_due = _approximate_reward(self.scenario, network.beta, pilots) - form_state.heap_approximate
        return step._replace(
            form_state=step.form_state._replace(paid=total_due), reward=total_due - form_state.paid
        )

    def play_on_full(self, fields: Arrays, knowledge: Callable[[], list[Arrays]], ask: Ask) -> Array:
        return ask(_compact_fields(self.scenario, fields))

    def nearest_action(self, state: State, form_state: PaidTurns, action: Array) -> Array:
        return action
