"""What each UE needs and could get, as schedulers work it out from the schedule task's observation."""

from functools import cached_property

import numpy as np

from fdcf_gym.model.objective import rate_of
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import RATE_PER_UNIT, expand
from fdcf_gym.tasks.powers.large_scale import predicted_problem

_NETWORK_FIELDS = ("gain", "gain_cci", "gain_ap", "pilots", "directions")
_ROUNDING = 1e-4  # packets: an observed queue is in single precision
_LEAST_SE = 1e-3


class QueueFeatures:
    """Each UE's backlog, deadline and approximate SE, from the schedule task's observed fields.

    Arrays are (batch, U). An amount of data is given as the SE that would send it in one block.
    """

    def __init__(self, problem: PowerProblem, fields: Arrays) -> None:
        self.scenario, self.problem = problem.scenario, problem
        self.queue = expand(fields["queue"])  # (batch, U, D)
        self.mean_se, self.last_se = (
            RATE_PER_UNIT * fields[name].astype(float) for name in ("mean_se", "last_se")
        )
        self.backlog = self.queue.sum(-1)
        self.waiting, oldest = self.backlog > 0, (self.queue > 0).argmax(-1)
        self.left = oldest + 1.0  # the blocks that the oldest packet still has, this one included
        packets = np.take_along_axis(self.queue, oldest[..., None], -1)[..., 0] / self.scenario.packet_se
        behind = np.maximum(np.ceil(packets - _ROUNDING) - 1, 0)
        self.head = (packets - behind) * self.scenario.packet_se  # what is left of that packet
        self.need = self.head / self.left  # the steady SE that would deliver it just in time

    def _se(self, sinr: Array) -> Array:
        return np.asarray(np.maximum(self.scenario.prelog * rate_of(self.scenario, sinr), _LEAST_SE))

    @cached_property
    def alone(self) -> Array:
        """The approximate SE at the UE's largest power, with no interference."""
        return self._se(self.problem.snr)

    @cached_property
    def level(self) -> Array:
        """Each stream's power over its cap, if the waiting UEs get equal power."""
        return self.problem.in_proportion(1.0 * self.waiting)

    @cached_property
    def disturbance(self) -> Array:
        """Each UE's interference plus noise at `level`, over the noise."""
        return np.asarray(self.problem.disturbance(self.level))

    @cached_property
    def shared(self) -> Array:
        """The approximate SE at `level`, with all waiting UEs served at once."""
        return self._se(self.problem.snr * self.level / self.disturbance)

    @cached_property
    def shares(self) -> Array:
        """(batch, U, U): entry [i, j] is UE j's share of UE i's disturbance, among the waiting UEs."""
        shares = self.problem.inr * self.level[:, None] * (self.waiting / self.disturbance)[..., None]
        return np.asarray(shares * ~np.eye(self.scenario.num_ues, dtype=bool))

    @cached_property
    def harm(self) -> Array:
        """How much of the others' disturbance a UE causes, summed over them."""
        return np.asarray(self.shares.sum(1))


class QueueReader:
    """Makes `QueueFeatures` from fields, and reuses the approximate problem until a network changes."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._last: tuple[Arrays, PowerProblem] | None = None

    def __call__(self, fields: Arrays) -> QueueFeatures:
        last = self._last  # read once, since threads may share this reader
        if not (last and all(np.array_equal(fields[name], seen) for name, seen in last[0].items())):
            seen = {name: fields[name].copy() for name in _NETWORK_FIELDS}
            self._last = last = seen, predicted_problem(self._scenario, fields)
        return QueueFeatures(last[1], fields)
