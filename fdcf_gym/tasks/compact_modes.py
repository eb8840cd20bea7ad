"""The mode task's compact view: one AP a step, with features from the approximate model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fdcf_gym.engine.kernels.modes import Gains
from fdcf_gym.model.modes import BOTH, strongest_modes
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import Entries, are_among
from fdcf_gym.tasks.form import Ask, Step, View
from fdcf_gym.tasks.mode_worth import ModeWorth
from fdcf_gym.tasks.modes import MODES, ModeForm, large_scale_fields
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import State

_ROUNDS = 2
_DIRECTIONS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], float)  # whether each mode sends, and listens


class ApTurns(NamedTuple):
    gains: Gains  # as `ModeWorth` takes them
    order: Array  # (batch, M): of the APs' turns
    shares: Array  # (batch, M, 2): how much the DL and the UL UEs rely on each AP
    start: Array  # (batch, M): the modes before the first turn
    modes: Array
    turn: int
    worths: Array  # (batch, 4): with the AP whose turn it is in each mode
    rates: Array  # (batch, 4, U): likewise
    paid: Array  # (batch,): the sum of the episode's rewards so far


class CompactModes(ModeForm, View):
    """Each step is rewarded with its change in `ModeWorth`, and the last also with that model's error.

    So an episode sums to its true reward, minus that of the starting modes on the same channels.
    """

    FormState, least_discount, fits_any_size = ApTurns, 0.5, True
    shows_approximate_model = True

    def __init__(self, scenario: Scenario, episode_blocks: int) -> None:
        super().__init__(scenario, episode_blocks)
        self.block_steps, self._worth = _ROUNDS * scenario.num_aps, ModeWorth(scenario)

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        if scenario.objective == "sum":
            return ""
        return (
            "The mode task's compact view teaches the sum SE, so it needs objective='sum'. Use view='full'."
        )

    @classmethod
    def scenario_on_full(cls, scenario: Scenario) -> Scenario:
        return scenario.under("sum")

    def observed(self) -> Shapes:
        return {"changes": (3, 3), "worth": (4,), "shares": (2,), "directions": (2,), "progress": (2,)}

    def _shown(self, form_state: ApTurns) -> Arrays:
        envs, dl, (done, place) = (
            np.arange(len(form_state.modes)),
            self.scenario.num_dl,
            divmod(form_state.turn, form_state.order.shape[1]),
        )
        ap, sums = form_state.order[:, place], np.empty((len(envs), 3, 4))
        for row, each in enumerate(
            (form_state.rates[..., :dl], form_state.rates[..., dl:], np.log(form_state.rates + 0.1))
        ):
            np.add.reduce(each, -1, out=sums[:, row])
        best = form_state.worths[:, : self.scenario.num_modes].max(-1, keepdims=True)
        return {
            "changes": np.arcsinh(5 * (sums[..., :BOTH] - sums[..., BOTH:])) / 2,
            "worth": np.arcsinh(10 * (form_state.worths - best)) / 2,
            "shares": form_state.shares[envs, ap],
            "directions": _DIRECTIONS[form_state.modes[envs, ap]],
            "progress": np.full((len(envs), 2), (place / form_state.order.shape[1], done)),
        }

    def observe(self, state: State, form_state: ApTurns) -> Arrays:
        return self._shown(form_state)

    def looks_raw(self, fields: Arrays) -> bool:
        return are_among(fields["directions"], 0, 1) and are_among(fields["progress"][..., 1], 0, 1, 2)

    def acted(self) -> dict[str, Entries]:
        return {"modes": MODES.entries(self.scenario)._replace(shape=())}

    def _first_turn(self, full: Arrays, threads: int) -> ApTurns:
        scenario, (gains, reliance, order) = self.scenario, self._worth.read(full)
        start = (
            np.full(order.shape, BOTH) if scenario.num_modes > BOTH else strongest_modes(scenario, reliance)
        )
        shares = np.sqrt(np.stack([each.sum(1) for each in np.split(reliance, [scenario.num_dl], 1)], -1))
        tried = self._worth.of_each_mode(gains, start, order[:, 0], threads)
        return ApTurns(gains, order, shares, start, start, 0, *tried, np.zeros(len(order)))

    def _next_turn(self, form_state: ApTurns, action: Array, threads: int) -> ApTurns:
        envs, modes, num_aps = np.arange(len(action)), form_state.modes.copy(), self.scenario.num_aps
        ap = form_state.order[:, form_state.turn % num_aps]
        paid = form_state.paid + form_state.worths[envs, action] - form_state.worths[envs, modes[envs, ap]]
        modes[envs, ap] = action
        tried = self._worth.of_each_mode(
            form_state.gains, modes, form_state.order[:, (form_state.turn + 1) % num_aps], threads
        )
        return ApTurns(*form_state[:4], modes, form_state.turn + 1, *tried, paid)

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
        form_state = self._first_turn(fields, 1)
        for _ in range(self.block_steps):
            form_state = self._next_turn(form_state, ask(self._shown(form_state)), 1)
        return form_state.modes
