"""The schedule task's compact view: eight features a UE, the most urgent first, and a dense reward."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.model.traffic import send
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import are_among
from fdcf_gym.tasks.form import Ask, CompactView, Step
from fdcf_gym.tasks.powers.large_scale import predicted_problem
from fdcf_gym.tasks.schedule import SCHEDULE, ScheduleForm
from fdcf_gym.tasks.schedule.queue_features import QueueFeatures
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import State

_FEATURES = 8
_ACTION_GAIN = 0.5  # a flat network's output is noisy, and noise in the weights loses packets
_USABLE_SHARE = 0.75  # of the SE that a UE would have alone


class Ranked(NamedTuple):
    """The form's state: the UEs' features, sorted by urgency."""

    order: Array  # (batch, U): the UEs, in the order in which they are shown
    ues: Array  # (batch, U, features), in that order
    alone: Array  # (batch, U): each UE's approximate SE with no interference
    problem: tuple[Array, Array, Array]  # approximate snr, inr and ap_share, valid until the UEs move


def _ranked(queues: QueueFeatures) -> Ranked:
    """The UEs' features in order: those that can meet their deadline, idle ones, and those that cannot."""
    scenario, problem, waiting = queues.scenario, queues.problem, queues.waiting
    ratio, features = queues.need / queues.alone, np.empty((*waiting.shape, _FEATURES))
    features[..., 0] = 2 * waiting - 1
    features[..., 1] = np.where(np.arange(scenario.num_ues) < scenario.num_dl, 1, -1)
    features[..., 2] = 2 * np.minimum(ratio, 2) - 1
    features[..., 3] = 2 * (ratio > 1)
    features[..., 4] = 2 / queues.left - 0.5
    features[..., 5] = 2 * queues.head / scenario.packet_se - 1
    features[..., 6] = np.log(queues.alone + 0.2) - 1.5
    features[..., 7] = np.minimum(queues.backlog / scenario.packet_se, 8) / 2 - 0.5
    features[~waiting, 1:] = 0
    # A flat network learns most easily by place. So each end holds one kind of UE, and idle ones lie between.
    group = np.where(waiting, 2 * (ratio > 1), 1)
    order = np.lexsort((queues.left * queues.alone, group))
    shown = features[np.arange(len(order))[:, None], order] / 2
    return Ranked(order, shown, queues.alone, (problem.snr, problem.inr, problem.ap_share))


def _full_action(ranked: Ranked, action: Array) -> Array:
    """The full view's action, from a compact one.

    PPO explores widely, so an action may silence only a UE that cannot meet its deadline even alone.
    """
    is_out_of_reach, by_ue = ranked.ues[..., 3] > 0, np.empty(action.shape)
    shown = np.where(is_out_of_reach & (action < 0), -1, _ACTION_GAIN * np.clip(action, -1, 1))
    by_ue[np.arange(len(action))[:, None], ranked.order] = shown
    return by_ue


def _cost(scenario: Scenario, queue: Array, info: Arrays, alone: Array) -> Array:
    """The packets that a block loses, roughly how many more will be lost, and its watts' price in packets."""
    sent, price = send(scenario, queue, info["se"]), scenario.watt_price * info["consumed_w"]
    needed_se = scenario.packet_se * sent.queue.cumsum(-1) / np.arange(1, queue.shape[-1] + 1)
    risk = np.ceil(sent.queue) * np.minimum(needed_se / (_USABLE_SHARE * alone[..., None]), 1) ** 2
    return np.asarray(sent.lost.sum(-1) + risk.sum((1, 2)) + price / scenario.packet_se)


class CompactSchedule(ScheduleForm, CompactView):
    """The agent weights the UEs, and earns the `_cost` that it saves over equal weights in that block."""

    FormState = Ranked
    shows_approximate_model = True

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        if scenario.has_traffic:
            return ""
        return "The schedule task's compact view needs objective='deadline'. For a function, use view='full'."

    def observed(self) -> Shapes:
        return {"ues": (self.scenario.num_ues, _FEATURES)}

    def observe(self, state: State, form_state: Ranked) -> Arrays:
        return {"ues": form_state.ues}

    def looks_raw(self, fields: Arrays) -> bool:
        return are_among(fields["ues"][..., 0], -0.5, 0.5)

    def _rank(self, state: State, previous: Ranked | None) -> Ranked:
        """This block's ranking. The previous one's approximate problem is reused if the UEs stand still."""
        is_static = previous is not None and not self.scenario.ues_move
        fields = self._queue_fields(state) if is_static else super().observe(state, None)
        # Rounded as in the full view's observation.
        fields = {name: field.astype(np.float32) for name, field in fields.items()}
        problem = (
            PowerProblem(self.scenario, *previous.problem)
            if previous and is_static
            else predicted_problem(self.scenario, fields)
        )
        return _ranked(QueueFeatures(problem, fields))

    def prepare(self, state: State) -> Ranked:
        return self._rank(state, None)

    def step(self, simulator: Simulator, form_state: Ranked, action: Array) -> Step:
        state, queue = simulator.state, simulator.state.memory["queue"]
        SCHEDULE.apply(state, np.zeros(action.shape))
        reward = _cost(self.scenario, queue, simulator.outcome(), form_state.alone)
        SCHEDULE.apply(state, _full_action(form_state, action))
        info = simulator.play()
        reward -= _cost(self.scenario, queue, info, form_state.alone)
        simulator.advance()
        return Step(self._rank(state, form_state), reward, False, state.network.block >= self._blocks, info)

    def play_on_full(self, fields: Arrays, knowledge: Callable[[], list[Arrays]], ask: Ask) -> Array:
        ranked = _ranked(QueueFeatures(predicted_problem(self.scenario, fields), fields))
        return _full_action(ranked, ask({"ues": ranked.ues})).astype(np.float32)

    def nearest_action(self, state: State, form_state: Ranked, action: Array) -> Array:
        """The heaviest UE gets 1, and the others keep their weights' ratios to it as far as they can."""
        asked = np.take_along_axis(np.minimum(action, 1), form_state.order, 1)
        is_served, is_out_of_reach = (asked > -1) & (form_state.ues[..., 0] > 0), form_state.ues[..., 3] > 0
        move = 1 + (asked - asked.max(-1, keepdims=True, where=is_served, initial=-1)) / _ACTION_GAIN
        least = np.where(is_out_of_reach, 0, -1)  # a lower action would silence such a UE
        return np.where(is_served, np.maximum(move, least), -1).astype(np.float32)
