"""The policy `triage`: give up on the packets that are out of reach, and hurry the others.

Its constants were tuned on validation drops, at the defaults and at K = L = 20 with 20 Mbit/s.
"""

import numpy as np

from fdcf_gym.baselines.schedule.rules import Scheduler
from fdcf_gym.baselines.tuning import has_few_ues, is_roomy
from fdcf_gym.model.approximate import approximate_problem
from fdcf_gym.model.traffic import silenced
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.demand import Demand
from fdcf_gym.tasks.large_scale import observed_network


def log_weight(demand: Demand) -> Array:
    return np.asarray(-np.log(demand.left) - 1.4 * np.log(demand.alone))


def log_margin(demand: Demand) -> Array:
    """Of the SE within reach over the SE that the oldest packet needs. A UE that harms others needs more."""
    within_reach = (0.85 * demand.alone + 0.21 * demand.shared) / (1 + demand.harm) ** 0.2
    return np.asarray(np.log(within_reach / np.maximum(demand.need, 1e-9)))


class Triage(Scheduler):
    uses_approximate_model = True
    on_learning_curve = True

    def _demand(self, fields: Arrays) -> Demand:
        if is_roomy(self.scenario) or has_few_ues(self.scenario):
            return super()._demand(fields)
        # Idle UEs send no pilot and get no beam. Counting them here would put easy packets out of reach.
        beta, beta_cci, *rest = observed_network(self.scenario, fields)
        gains = silenced(self.scenario, beta, beta_cci, fields["queue"].sum(-1) > 0)
        return Demand(approximate_problem(self.scenario, *gains, *rest), fields)

    def _weights(self, demand: Demand) -> Array:
        return np.asarray(np.exp(log_weight(demand)))

    def _served(self, demand: Demand) -> Array:
        return np.asarray(demand.waiting & (log_margin(demand) > 0))
