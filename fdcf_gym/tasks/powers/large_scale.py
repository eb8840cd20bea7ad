"""The power task's large-scale view: the gains, the pilots and the modes, and nothing of any fading."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fdcf_gym.model.approximate import approximate_problem
from fdcf_gym.model.consumption import fixed_consumption
from fdcf_gym.model.modes import LISTENS, SENDS, listens, sends
from fdcf_gym.model.problem import Problem
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.model.traffic import silenced
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.encoding import compress, expand, gain_scale
from fdcf_gym.tasks.form import Ask, View
from fdcf_gym.tasks.modes import ModeForm
from fdcf_gym.tasks.powers import POWERS, network_problem
from fdcf_gym.tasks.state import State
from fdcf_gym.tasks.world.part import Part


def _directions(modes: Array) -> Array:
    """(batch, 2, M): whether each AP sends, and whether it listens."""
    return np.stack([sends(modes), listens(modes)], 1)


def observed_modes(fields: Arrays) -> Array:
    return np.asarray(SENDS * (fields["directions"][:, 0] > 0) + LISTENS * (fields["directions"][:, 1] > 0))


def observed_network(scenario: Scenario, fields: Arrays) -> tuple[Array, Array, Array, Array, Array]:
    """`beta`, `beta_cci`, `beta_ap`, the pilots and the modes, read back from a batch's observed fields."""
    beta, beta_cci, beta_ap = (
        expand(fields[name]) / gain_scale(scenario) for name in ("gain", "gain_cci", "gain_ap")
    )
    return beta, beta_cci, beta_ap, fields["pilots"].argmax(-1), observed_modes(fields)


def predicted_problem(scenario: Scenario, fields: Arrays) -> PowerProblem:
    """The approximate model's power problem, from the gains, pilots and modes in an observation."""
    return approximate_problem(scenario, *observed_network(scenario, fields))


def approximate_fields(scenario: Scenario, fields: Arrays) -> Arrays:
    """The full power view's fields, as the approximate model predicts them from the large-scale view's."""
    problem = predicted_problem(scenario, fields)
    circuit_w, carriers = fixed_consumption(scenario, observed_modes(fields))
    approximate = {"snr": compress(problem.snr), "inr": compress(problem.inr), "ap_share": problem.ap_share}
    return approximate | {"carriers": carriers / scenario.num_aps, "circuit": compress(circuit_w)[:, None]}


class LargeScaleForm(ModeForm):
    """A base for the forms that show the large-scale gains, the pilots and the APs' modes."""

    @cached_property
    def shown_parts(self) -> list[Part]:
        """The world's parts that give no fading away. Earlier rates may show: the agent was paid them."""
        return [part for part in self.world.parts if not part.depends_on_links]

    def observed(self) -> Shapes:
        return super().observed() | {"directions": (2, self.scenario.num_aps)}

    def observe(self, state: State, form_state: Any) -> Arrays:
        return super().observe(state, form_state) | {"directions": _directions(state.network.modes)}

    def knowledge(self, state: State, env: int) -> Arrays:
        known = super().knowledge(state, env) | {
            "modes": state.network.modes[env],
            "clusters": state.network.clusters[env],
        }
        return {name: array for name, array in known.items() if "g_ap" not in name}  # g_ap is fading too


class LargeScalePowers(LargeScaleForm, View):
    """The agent chooses the powers from large-scale quantities, without seeing the block's channels."""

    decisions: ClassVar[tuple[Decision, ...]] = (POWERS,)

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        if scenario.has_traffic:
            return "The view 'large-scale' shows no queues. With traffic, use view='full'."
        return ""

    def observed(self) -> Shapes:
        return super().observed() | self.world.observed(self.shown_parts)

    def observe(self, state: State, form_state: Any) -> Arrays:
        return super().observe(state, form_state) | self.world.observe(state, self.shown_parts)

    def problem(self, state: State) -> Problem | None:
        """The power problem under the hardening bound, where it follows from the gains; otherwise None."""
        return None if self.scenario.has_blocks else network_problem(state.network)

    def play_on_full(self, fields: Arrays, knowledge: Callable[[], list[Arrays]], ask: Ask) -> Array:
        scenario = self.scenario
        by_env = knowledge()
        names = "beta_dl", "beta_ul", "beta_cci", "beta_ap", "pilots", "modes"
        dl, ul, cci, between_aps, pilots, modes = (
            np.array([known[name] for known in by_env]) for name in names
        )
        served = np.array([known.get("scheduled", np.ones(scenario.num_ues, bool)) for known in by_env])
        beta, cci = silenced(scenario, np.concatenate([dl, ul], 1), cci, served)
        gains = {"gain": beta, "gain_cci": cci, "gain_ap": between_aps}
        shown = {name: compress(gain_scale(scenario) * gain) for name, gain in gains.items()}
        on_pilot = pilots[..., None] == np.arange(scenario.num_pilots)
        return ask(fields | shown | {"pilots": on_pilot, "directions": _directions(modes)})
