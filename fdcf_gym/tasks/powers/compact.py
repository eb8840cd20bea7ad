"""The power task's compact view: ten features a UE, and an action that moves it from equal power."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fdcf_gym.model.problem import Values
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.tensors import library_of, like
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import are_among
from fdcf_gym.tasks.form import Ask, CompactView, Step
from fdcf_gym.tasks.powers import POWERS, PowerForm, network_problem, observed_problem
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import State
from fdcf_gym.tasks.world import World

_FEATURES = 10
_RANGE_DB = 15.0
_NEAR_FLOOR_WEIGHT = 20.0
_REWARD_PER_UNIT = 10.0


class AtEqualPower(NamedTuple):
    """The form's state: the block's UEs as they would fare under equal power."""

    level: Array  # (batch, U): each stream's power over its cap
    order: Array  # (batch, U): the UEs, in the order in which they are shown
    ues: Array  # (batch, U, features), in that order


def _at_equal_power(problem: PowerProblem) -> AtEqualPower:
    """Each UE's features under equal power, sorted by direction and then by harm over benefit."""
    scenario, level = problem.scenario, problem.in_proportion(1.0)
    disturbance = problem.disturbance(level)
    shares = problem.inr * level[:, None] / disturbance[..., None]
    self_share = shares.diagonal(axis1=1, axis2=2)
    sinr = problem.snr * level / disturbance
    weak = 1 / (1 + sinr)
    weights = np.stack([1 - weak, weak, weak**4], -1)
    harms = shares.mT @ weights - self_share[..., None] * weights
    is_ul = np.arange(scenario.num_ues) >= scenario.num_dl

    # Each feature is shifted and scaled to lie about -1 to 1 in the default network, and halved below.
    features = np.zeros((*level.shape, _FEATURES))
    features[..., 0] = np.where(is_ul, -1, 1)
    features[..., 1] = np.log(sinr + 1e-3) / 3 - 1
    features[..., 2] = np.log(disturbance) / 2 - 1
    features[..., 3] = np.log(level + 1e-3) / 2
    features[..., 4:7] = np.log(harms + np.array([0.03, 0.01, 0.003])) / 1.5 + np.array([0.7, 2, 3])
    features[..., 7] = 3 * weak - 0.5
    on_busy_aps = (problem.ap_share @ problem.ap_use(level)[..., None] ** 4)[..., 0]
    features[:, ~is_ul, 8] = 2 * level[:, ~is_ul] * on_busy_aps
    features[..., 9] = 3 * self_share
    # A flat network cannot share what it learns between UEs, so similar UEs get similar positions.
    slope = (1 - weak) * (1 + _NEAR_FLOOR_WEIGHT * weak**4)
    harm, benefit = (slope[:, None] @ shares)[:, 0] - slope * self_share, slope * (1 - self_share)
    order = np.lexsort(((harm + 0.03) / (benefit + 0.03), np.broadcast_to(is_ul, level.shape)))
    return AtEqualPower(level, order, features[np.arange(len(order))[:, None], order] / 2)


def _moved(equal_level: Values, move: Values) -> Values:
    """The levels that UEs ask for, by moves in [-1, 1] of up to 15 dB from equal power."""
    # One raised DL stream can shrink all the others, so exploration is kept gentle on that side.
    move = library_of(move).where(move > 0, move**3, move)
    return (equal_level * 10 ** (_RANGE_DB / 10 * move)).clip(max=1)


def _full_action(equal: AtEqualPower, action: Array) -> Array:
    """The full view's action, from a compact one."""
    by_ue = np.empty(action.shape)
    by_ue[np.arange(len(action))[:, None], equal.order] = np.clip(action, -1, 1)
    return np.asarray(2 * np.cbrt(_moved(equal.level, by_ue)) - 1)


@dataclass(frozen=True, eq=False)
class CompactPowerProblem(PowerProblem):
    """A `PowerProblem` whose actions are those of the compact view. Its levels stay in the UEs' own order.

    Attributes:
        equal: (..., K+L) the levels under equal power.
        shown: (..., K+L, K+L) a row for each entry of the action, with 1 at that entry's UE.
    """

    equal: Values
    shown: Values

    def from_action(self, action: Values) -> Values:
        """The levels (..., K+L) that the compact view gives to one of its actions."""
        by_ue = (like(self.snr, action).clip(-1, 1)[..., None, :] @ self.shown)[..., 0, :]
        return self.within_limits(_moved(self.equal, by_ue))

    def to_action(self, level: Values) -> Values:
        """The compact action that comes nearest to these levels: it reaches 15 dB from equal power."""
        library = library_of(self.snr)
        ratio = like(self.snr, level).clip(1e-30, 1) / self.equal.clip(min=1e-30)
        move = (10 / _RANGE_DB * library.log10(ratio)).clip(-1, 1)
        move = library.where(move > 0, move.clip(min=1e-30) ** (1 / 3), move)
        action = (self.shown @ move[..., None])[..., 0]
        return action.astype(np.float32) if library is np else action


class CompactPowers(PowerForm, CompactView):
    """The agent adjusts equal power, and earns its gain over equal power on the same channels.

    An episode is one block, and a reset without a seed goes on to the drop's next block.
    """

    FormState = AtEqualPower

    def __init__(self, scenario: Scenario, episode_blocks: int) -> None:
        super().__init__(scenario, episode_blocks)
        self.episode_blocks = 1

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        if not World(scenario, 1).discount:
            return ""
        return (
            f"The view 'compact' ends an episode with each block, but under objective={scenario.objective!r} "
            "an action pays in later ones. Use view='full'."
        )

    def observed(self) -> Shapes:
        return {"ues": (self.scenario.num_ues, _FEATURES)}

    def observe(self, state: State, form_state: AtEqualPower) -> Arrays:
        return {"ues": form_state.ues}

    def looks_raw(self, fields: Arrays) -> bool:
        return are_among(fields["ues"][..., 0], -0.5, 0.5)

    def prepare(self, state: State) -> AtEqualPower:
        return _at_equal_power(state.network.problem())

    def problem(self, state: State) -> CompactPowerProblem:
        equal = self.prepare(state)
        shown = np.eye(self.scenario.num_ues)[equal.order]
        return CompactPowerProblem(**vars(network_problem(state.network)), equal=equal.level, shown=shown)

    def reset(self, simulator: Simulator, rngs: Sequence[np.random.Generator], seeded: bool) -> Any:
        if seeded or not simulator.network.drops or simulator.network.block + 1 >= self._blocks:
            return super().reset(simulator, rngs, seeded)
        simulator.advance()
        return self.prepare(simulator.state)

    def step(self, simulator: Simulator, form_state: AtEqualPower, action: Array) -> Step:
        POWERS.apply(simulator.state, 2 * np.cbrt(form_state.level) - 1)
        at_equal_power = simulator.outcome()["reward"]
        POWERS.apply(simulator.state, _full_action(form_state, action))
        info = simulator.play()
        return Step(form_state, (info["reward"] - at_equal_power) / _REWARD_PER_UNIT, True, False, info)

    def play_on_full(self, fields: Arrays, knowledge: Callable[[], list[Arrays]], ask: Ask) -> Array:
        equal = _at_equal_power(observed_problem(self.scenario, fields))
        return _full_action(equal, ask({"ues": equal.ues})).astype(np.float32)

    def nearest_action(self, state: State, form_state: AtEqualPower, action: Array) -> Array:
        return np.asarray(self.problem(state).to_action(state.network.problem().from_action(action)))
