"""The schedule network, which chooses whom to serve and with what weight.

The network corrects the rule `triage`, after two rounds of messages between the UEs that disturb each other.
That rule's formulas are among its inputs, so a change to them needs new weights.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fdcf_gym.agents.networks.layers import Dense, Flag, Player
from fdcf_gym.baselines.schedule.triage import log_margin, log_weight, queues_of
from fdcf_gym.model.traffic import LEAST_SERVED, LOG_WEIGHT_PER_UNIT
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.schedule.queue_features import QueueFeatures, QueueReader

FEATURES, WIDTH, ROUNDS = 24, 32, 2
# A layer that reads, one for each round, and one that corrects. So an untrained agent is `triage`.
_LAYERS = Dense(FEATURES, WIDTH), *[Dense(WIDTH, 4 * WIDTH)] * ROUNDS, Dense(WIDTH, 2, silent=True)
LAYOUT = {str(index): layer for index, layer in enumerate(_LAYERS)} | {"skips_idle": Flag()}
_SHARPNESS = 12.0  # of the choice to serve, in logits for each unit of `log_margin`


class Inputs(NamedTuple):
    features: Any  # (B, U, FEATURES)
    shares: Any  # (B, U, U): `QueueFeatures.shares`
    waiting: Any  # (B, U)
    average: Any  # (B, 1, U): a product with this is the mean over the waiting UEs
    prior: Any  # (B, U, 2): `triage`'s log weight and margin


def inputs_of(queues: QueueFeatures, on_pilot: Array) -> Inputs:
    """The network's inputs in float32, from the queues and the one-hot pilots (B, U, τ)."""
    scenario, waiting, alone, left = queues.scenario, queues.waiting, queues.alone, queues.left
    deadline, count = scenario.deadline_blocks, waiting.sum(-1, keepdims=True)
    prior = np.stack([log_weight(queues), np.clip(log_margin(queues), -2, 2)], -1)
    needed = queues.queue.cumsum(-1) / np.arange(1, deadline + 1)
    # Once the oldest packet is sent or given up, this is what the others need.
    behind = np.maximum(needed - queues.head[..., None] / np.arange(1, deadline + 1), 0).max(-1)
    same_phase = scenario.training_phase[:, None] == scenario.training_phase
    rivals = ((on_pilot @ on_pilot.mT * same_phase) @ waiting[..., None])[..., 0] - waiting
    while_waiting = [
        np.ones(waiting.shape),
        np.log(left) - 1.5,
        2 / left,
        2 * left / deadline - 1,
        np.log(queues.head / alone + 0.1),
        2 * queues.head / scenario.packet_se - 1,
        np.log(queues.backlog / alone + 0.1) - 1,
        *(2 * np.minimum(se / alone, 1.5) - 1 for se in (queues.need, needed.max(-1), behind)),
        np.tanh((left - queues.head / queues.shared) / 3),
        np.tanh(left - queues.head / alone),
        3 * queues.shared / alone - 2,
        np.log(queues.harm + 0.05) + 1,
        np.log(queues.disturbance) / 2 - 1,
        np.tanh(3 * prior[..., 1]),
    ]
    always = [
        np.where(np.arange(scenario.num_ues) < scenario.num_dl, 1.0, -1.0) + 0 * alone,
        np.log(alone + 0.2) - 1.7,
        np.minimum(scenario.packet_se / (deadline * alone), 2) * 2 - 1,
        2 * np.minimum(queues.mean_se / alone, 2) - 1,
        2 * np.minimum(queues.last_se / alone, 2) - 1,
        1.0 * (queues.last_se > 0),
        np.minimum(rivals, 4),
        np.log(count + 1) - 2 + 0 * alone,
    ]
    features = np.stack([*(feature * waiting for feature in while_waiting), *always], -1)
    average = (waiting / np.maximum(count, 1))[:, None]
    return Inputs(
        *(np.asarray(array, np.float32) for array in (features, queues.shares, waiting, average, prior))
    )


def _relu(values: Any) -> Any:
    return values * (values > 0)


def forward(layers: Sequence[Any], inputs: Inputs) -> tuple[Any, Any, Any]:
    """For each UE: its action's entry if it is served, the logit of serving it, and its hidden state."""
    state = _relu(layers[0](inputs.features))
    for send in layers[1:-1]:
        messages = send(state)
        to_self, to_victims, to_interferers, to_all = (
            messages[..., n * WIDTH : (n + 1) * WIDTH] for n in range(4)
        )
        state = state + _relu(
            to_self
            + inputs.shares @ to_victims
            + inputs.shares.mT @ to_interferers / 2
            + inputs.average @ to_all
        )
    corrections = layers[-1](state)
    weight = inputs.prior[..., :1] + corrections[..., :1]
    entry = (weight - inputs.average @ weight)[..., 0] / LOG_WEIGHT_PER_UNIT
    return entry.clip(LEAST_SERVED, 1), _SHARPNESS * inputs.prior[..., 1] + 3 * corrections[..., 1], state


class SchedulePlayer(Player):
    name, layout = "schedule", LAYOUT
    _skips_idle = False  # in an earlier release's pickle

    def __init__(self, net: Any, scenario: Scenario) -> None:
        *layers, self._skips_idle = vars(net).values()
        super().__init__(layers, scenario)
        self._read = QueueReader(scenario)

    def act(self, fields: Arrays) -> Any:
        inputs = inputs_of(queues_of(self._read, self.scenario, fields, self._skips_idle), fields["pilots"])
        entry, logit, _ = forward(self.net, inputs)
        return np.where((logit > 0) & (inputs.waiting > 0), entry, -1)
