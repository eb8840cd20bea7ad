"""Which of the waiting UEs are served, and how much each counts when the powers are chosen."""

from typing import Any

import numpy as np

from fdcf_gym.model.traffic import LOG_WEIGHT_PER_UNIT
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.encoding import RATE_PER_UNIT, Entries, compress
from fdcf_gym.tasks.powers.large_scale import LargeScaleForm
from fdcf_gym.tasks.state import State


class Schedule(Decision):
    """The decision on which UEs are served, and with what weight.

    Each UE gets a number a. It is silent if a = -1 or its queue is empty; otherwise its weight is exp(3a).
    """

    name = task_name = "schedule"
    each_block = True
    paper_policy, plain_policy = "all", "triage"
    random_stream = 6

    def has_no_choice(self, scenario: Scenario) -> bool:
        return not scenario.has_traffic

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_ues,))

    def apply(self, state: State, choice: Array) -> None:
        served = (choice > -1) & state.memory["queue"].any(-1)
        state.network.set_served(served)
        # The weights are divided by the largest possible one, as the power task shows them.
        state.choices[self.name] = served * np.exp(LOG_WEIGHT_PER_UNIT * (np.minimum(choice, 1) - 1))


SCHEDULE = Schedule()


class ScheduleForm(LargeScaleForm):
    """The form of the task `schedule`: the large-scale fields, the queues, and each UE's recent SE."""

    decisions, knows = (SCHEDULE,), "gains and queues"
    needs_blocks = True

    def observed(self) -> Shapes:
        ues = self.scenario.num_ues
        return super().observed() | {
            "queue": (ues, self.scenario.deadline_blocks),
            "mean_se": (ues,),
            "last_se": (ues,),
        }

    def observe(self, state: State, form_state: Any) -> Arrays:
        return super().observe(state, form_state) | self._queue_fields(state)

    def _queue_fields(self, state: State) -> Arrays:
        return {
            "queue": compress(self.scenario.packet_se * state.memory["queue"]),
            "mean_se": state.memory["mean_se"] / RATE_PER_UNIT,
            "last_se": state.memory["last_se"] / RATE_PER_UNIT,
        }

    def knowledge(self, state: State, env: int) -> Arrays:
        queue, mean_se, last_se = (state.memory[name][env] for name in ("queue", "mean_se", "last_se"))
        traffic = {
            "queue_bits": 1e6 * self.scenario.packet_mbit * queue,
            "mean_se": mean_se,
            "last_se": last_se,
        }
        return super().knowledge(state, env) | traffic
