"""The policy `triage`: give up on the packets that are out of reach, and hurry the others.

Its constants were tuned on validation drops, at the defaults and at K = L = 20 with 20 Mbit/s.
"""

import numpy as np

from fdcf_gym.baselines.schedule.rules import Scheduler
from fdcf_gym.baselines.tuning import has_few_ues, is_roomy
from fdcf_gym.model.approximate import approximate_problem
from fdcf_gym.model.traffic import silenced
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.powers.large_scale import observed_network
from fdcf_gym.tasks.schedule.queue_features import QueueFeatures, QueueReader


def queues_of(read: QueueReader, scenario: Scenario, fields: Arrays, skips_idle: bool) -> QueueFeatures:
    """The queues. With `skips_idle`, idle UEs do not weaken a crowded network's beams."""
    if not skips_idle or is_roomy(scenario) or has_few_ues(scenario):
        return read(fields)
    # Idle UEs send no pilot and get no beam. Counting them here would put easy packets out of reach.
    beta, beta_cci, *rest = observed_network(scenario, fields)
    gains = silenced(scenario, beta, beta_cci, fields["queue"].sum(-1) > 0)
    return QueueFeatures(approximate_problem(scenario, *gains, *rest), fields)


def log_weight(queues: QueueFeatures) -> Array:
    """The log of each UE's weight, which grows as its deadline nears and as its SE when alone falls."""
    return np.asarray(-np.log(queues.left) - 1.4 * np.log(queues.alone))


def log_margin(queues: QueueFeatures) -> Array:
    """log(SE within reach / SE that the oldest packet needs), lowered for a UE that harms others."""
    within_reach = (0.85 * queues.alone + 0.21 * queues.shared) / (1 + queues.harm) ** 0.2
    return np.asarray(np.log(within_reach / np.maximum(queues.need, 1e-9)))


class Triage(Scheduler):
    uses_approximate_model = True
    on_learning_curve = True

    def _queues(self, fields: Arrays) -> QueueFeatures:
        return queues_of(self._read, self.scenario, fields, skips_idle=True)

    def _weights(self, queues: QueueFeatures) -> Array:
        return np.asarray(np.exp(log_weight(queues)))

    def _served(self, queues: QueueFeatures) -> Array:
        return np.asarray(queues.waiting & (log_margin(queues) > 0))
