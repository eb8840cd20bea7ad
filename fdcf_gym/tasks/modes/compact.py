"""The mode task's compact view: one AP a step, with features from the approximate model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fdcf_gym.engine.kernels.modes import Gains
from fdcf_gym.model.modes import BOTH, strongest_modes
from fdcf_gym.model.objective import SumRate, objective_of
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import Entries, are_among
from fdcf_gym.tasks.form import Ask, CompactView, Step
from fdcf_gym.tasks.modes import MODES, ModeForm, large_scale_fields
from fdcf_gym.tasks.modes.worth import ModeWorth
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import State

_ROUNDS = 2  # the turns that each AP gets
_DIRECTIONS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], float)  # whether each mode sends, and listens


class ApTurns(NamedTuple):
    """The form's state while the APs take turns to choose their modes."""

    gains: Gains  # as `ModeWorth` takes them
    order: Array  # (batch, M): the APs, in the order of their turns
    shares: Array  # (batch, M, 2): how much the DL and the UL UEs rely on each AP
    start: Array  # (batch, M): the modes before the first turn
    modes: Array  # (batch, M): as chosen so far
    turn: int
    worths: Array  # (batch, 4): the approximate reward for each mode of the AP whose turn it is
    rates: Array  # (batch, 4, U): the UEs' approximate rates for each of those modes
    paid: Array  # (batch,): the sum of the episode's rewards so far


class CompactModes(ModeForm, CompactView):
    """The agent chooses one AP's mode a step, and earns the change in the approximate reward.

    The last step also earns that approximation's error. So an episode sums to its true reward, minus that of
    the starting modes on the same channels.
    """

    FormState, least_discount, fits_any_size = ApTurns, 0.5, True
    shows_approximate_model = True

    def __init__(self, scenario: Scenario, episode_blocks: int) -> None:
        super().__init__(scenario, episode_blocks)
        self.block_steps, self._worth = _ROUNDS * scenario.num_aps, ModeWorth(scenario)

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        if not scenario.own_objective and isinstance(objective_of(scenario), SumRate):
            return ""
        return (
            "The mode task's compact view teaches the sum SE, so it needs objective='sum'. Use view='full'."
        )

    @classmethod
    def scenario_on_full(cls, scenario: Scenario) -> Scenario:
        return scenario.under("sum")

    def observed(self) -> Shapes:
        return {"changes": (3, 3), "worth": (4,), "shares": (2,), "directions": (2,), "progress": (2,)}

    def _turn_fields(self, turns: ApTurns) -> Arrays:
        """The observation's fields for the AP whose turn it is."""
        envs, dl = np.arange(len(turns.modes)), self.scenario.num_dl
        rounds_done, place = divmod(turns.turn, turns.order.shape[1])
        ap, sums = turns.order[:, place], np.empty((len(envs), 3, 4))
        for row, ue_terms in enumerate(
            (turns.rates[..., :dl], turns.rates[..., dl:], np.log(turns.rates + 0.1))
        ):
            np.add.reduce(ue_terms, -1, out=sums[:, row])
        best = turns.worths[:, : self.scenario.num_modes].max(-1, keepdims=True)
        return {
            "changes": np.arcsinh(5 * (sums[..., :BOTH] - sums[..., BOTH:])) / 2,
            "worth": np.arcsinh(10 * (turns.worths - best)) / 2,
            "shares": turns.shares[envs, ap],
            "directions": _DIRECTIONS[turns.modes[envs, ap]],
            "progress": np.full((len(envs), 2), (place / turns.order.shape[1], rounds_done)),
        }

    def observe(self, state: State, form_state: ApTurns) -> Arrays:
        return self._turn_fields(form_state)

    def looks_raw(self, fields: Arrays) -> bool:
        return are_among(fields["directions"], 0, 1) and are_among(fields["progress"][..., 1], 0, 1, 2)

    def acted(self) -> dict[str, Entries]:
        return {"modes": MODES.entries(self.scenario)._replace(shape=())}

    def _first_turn(self, full_fields: Arrays, threads: int) -> ApTurns:
        scenario, (gains, reliance, order) = self.scenario, self._worth.read(full_fields)
        start = (
            np.full(order.shape, BOTH) if scenario.num_modes > BOTH else strongest_modes(scenario, reliance)
        )
        shares = np.sqrt(np.stack([side.sum(1) for side in np.split(reliance, [scenario.num_dl], 1)], -1))
        worths_and_rates = self._worth.of_each_mode(gains, start, order[:, 0], threads)
        return ApTurns(gains, order, shares, start, start, 0, *worths_and_rates, np.zeros(len(order)))

    def _next_turn(self, turns: ApTurns, action: Array, threads: int) -> ApTurns:
        """Give the present AP the mode `action`, and evaluate the next AP's four modes."""
        envs, modes, num_aps = np.arange(len(action)), turns.modes.copy(), self.scenario.num_aps
        ap = turns.order[:, turns.turn % num_aps]
        paid = turns.paid + turns.worths[envs, action] - turns.worths[envs, modes[envs, ap]]
        modes[envs, ap] = action
        worths, rates = self._worth.of_each_mode(
            turns.gains, modes, turns.order[:, (turns.turn + 1) % num_aps], threads
        )
        return turns._replace(modes=modes, turn=turns.turn + 1, worths=worths, rates=rates, paid=paid)

    def prepare(self, state: State) -> ApTurns:
        return self._first_turn(large_scale_fields(state.network), state.network.threads)

    def step(self, simulator: Simulator, form_state: Any, action: Array) -> Step:
        after = self._next_turn(form_state, action, simulator.network.threads)
        if after.turn < self.block_steps:
            info = {"modes": after.modes.copy(), "reward": np.zeros(len(action))}
            return Step(after, after.paid - form_state.paid, False, False, info)
        MODES.apply(simulator.state, form_state.start)
        at_start = simulator.outcome()["reward"]
        step = super().step(simulator, after, after.modes)
        return step._replace(reward=step.reward - at_start - form_state.paid)

    def play_on_full(self, fields: Arrays, knowledge: Callable[[], list[Arrays]], ask: Ask) -> Array:
        turns = self._first_turn(fields, 1)
        for _ in range(self.block_steps):
            turns = self._next_turn(turns, ask(self._turn_fields(turns)), 1)
        return turns.modes

    def nearest_action(self, state: State, form_state: ApTurns, action: Array) -> Array:
        ap = form_state.order[:, form_state.turn % self.scenario.num_aps]
        return np.asarray(action[np.arange(len(action)), ap])
