"""The objectives, which give a block's reward. Each has its memory, observed fields and keys in `info`."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from fdcf_gym.engine.network import Network
from fdcf_gym.model.consumption import w_per_carried_se
from fdcf_gym.model.objective import fair_gain, fair_weights, penalised, running_mean
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import RATE_PER_UNIT, compress
from fdcf_gym.tasks.state import Nothing, State


class Objective:
    """A definition of the reward.

    The object never changes. What it must remember between blocks is a `Memory`, which the `State` holds.
    """

    Memory: ClassVar[type[Any]] = Nothing
    discount: ClassVar[float] = 0.0  # a learner's default: 0 where a block changes no later reward
    ends_with_episode: ClassVar[bool] = False  # whether an episode's end is the objective's, not a time limit
    drawn: ClassVar[tuple[str, ...]] = ("power_w", "rate")  # keys of `info` for snapshots and pictures
    scored: ClassVar[tuple[str, ...]] = ("reward", "se", "outage", "consumed_w")  # keys a benchmark keeps

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def start(self, network: Network) -> Any:
        """The memory at a drop's first block."""
        return Nothing()

    def advance(self, memory: Any, network: Network) -> Any:
        """The memory at the block that the network has just reached."""
        return memory

    def recall(self, fields: Arrays, episode_blocks: int) -> tuple[Any, int]:
        """Read the memory and the block's number back from one observation, as far as the reward needs."""
        return Nothing(), 0

    def ue_rewards(self, rate: Array, memory: Any, block: int) -> Array:
        """Each UE's term in the block's reward, (..., U)."""
        return self.scenario.prelog * rate

    def score(self, info: Arrays, memory: Any, block: int) -> Any:
        """Add `reward`, and any keys of its own, to a batch's `info`. Returns the memory afterwards."""
        info["reward"] = np.add.reduce(self.ue_rewards(info["rate"], memory, block), -1)
        return memory

    def observed(self) -> Shapes:
        """The name and shape of each field that this objective adds to an observation."""
        return {}

    def observe(self, state: State, progress: float) -> Arrays:
        """The values of those fields. `progress` is the share of the episode that has been played."""
        return {}

    @property
    def floor_penalty(self) -> float:
        """The price of each bit/s/Hz that a UE is under its floor."""
        return 0.0

    def rate_weights(self, fields: Arrays) -> Array:
        """The reward's slope in each rate, up to one factor, from an observation's fields."""
        return np.ones((len(next(iter(fields.values()))), self.scenario.num_ues))


class SumRate(Objective):
    """`objective="sum"`: the sum SE, less a penalty for each UE under `min_rate`."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._penalties = np.full(scenario.num_ues, scenario.prelog * scenario.qos_penalty)

    def ue_rewards(self, rate: Array, memory: Any, block: int) -> Array:
        return self.scenario.prelog * penalised(self.scenario, rate)

    def score(self, info: Arrays, memory: Any, block: int) -> Any:
        """The reward is the sum of `ue_rewards`, computed here in half the time."""
        short = np.maximum(self.scenario.min_rate - info["rate"], 0.0)
        info["reward"] = info["sum_se"] - np.vecdot(short, self._penalties)
        return memory

    @property
    def floor_penalty(self) -> float:
        return self.scenario.qos_penalty


class PricedSumRate(SumRate):
    """The sum objective, less `watt_price` for each watt consumed.

    Fronthaul consumes power, so what a bit earns depends on how many APs carry it.
    """

    def score(self, info: Arrays, memory: Any, block: int) -> Any:
        super().score(info, memory, block)
        info["reward"] -= self.scenario.watt_price * info["consumed_w"]
        return memory

    def observed(self) -> Shapes:
        return {"carriers": (self.scenario.num_ues,), "circuit": (1,)}

    def observe(self, state: State, progress: float) -> Arrays:
        circuit_w, carriers = state.network.fixed_consumption()
        return {"carriers": carriers / self.scenario.num_aps, "circuit": compress(circuit_w)}

    def rate_weights(self, fields: Arrays) -> Array:
        scenario = self.scenario
        carried_w = w_per_carried_se(scenario) * scenario.num_aps * fields["carriers"].astype(float)
        return np.asarray(np.maximum(1 - scenario.watt_price * carried_w, 0))


class LeastRate(Objective):
    """`objective="min"`: the SE of the worst UE."""

    def score(self, info: Arrays, memory: Any, block: int) -> Any:
        info["reward"] = self.ue_rewards(info["rate"], memory, block).min(-1)
        return memory


class EarlierRates(NamedTuple):
    mean_rate: Array  # (batch, U), over the drop's earlier blocks


class ProportionalFairness(Objective):
    """`objective="fair"`: proportional fairness in the UEs' mean rates over a drop."""

    Memory, discount, ends_with_episode = EarlierRates, 0.9, True

    def start(self, network: Network) -> EarlierRates:
        return EarlierRates(np.zeros((network.batch, self.scenario.num_ues)))

    def recall(self, fields: Arrays, episode_blocks: int) -> tuple[EarlierRates, int]:
        block = round(fields["progress"].item() * episode_blocks)
        return EarlierRates(RATE_PER_UNIT * fields["mean_rate"][None].astype(float)), block

    def ue_rewards(self, rate: Array, memory: EarlierRates, block: int) -> Array:
        return fair_gain(self.scenario, rate, memory.mean_rate, block)

    def score(self, info: Arrays, memory: EarlierRates, block: int) -> EarlierRates:
        super().score(info, memory, block)
        return EarlierRates(running_mean(memory.mean_rate, info["rate"], block))

    def observed(self) -> Shapes:
        return {"mean_rate": (self.scenario.num_ues,), "progress": (1,)}

    def observe(self, state: State, progress: float) -> Arrays:
        mean_rate = state.memory.mean_rate
        return {"mean_rate": mean_rate / RATE_PER_UNIT, "progress": np.full(len(mean_rate), progress)}

    def rate_weights(self, fields: Arrays) -> Array:
        weights = fair_weights(self.scenario, RATE_PER_UNIT * fields["mean_rate"].astype(float))
        weights /= weights.mean(-1, keepdims=True)
        return weights
