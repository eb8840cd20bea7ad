"""The power task's large-scale view: the gains, the pilots and the modes, and nothing of any fading."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdcf_gym.model.approximate import approximate_problem
from fdcf_gym.model.consumption import upkeep
from fdcf_gym.model.modes import LISTENS, SENDS, listens, sends
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import compress, expand, gain_scale
from fdcf_gym.tasks.form import Ask, View
from fdcf_gym.tasks.modes import ModeForm
from fdcf_gym.tasks.powers import POWERS
from fdcf_gym.tasks.state import State


def _directions(modes: Array) -> Array:
    return np.stack([sends(modes), listens(modes)], 1)


def observed_network(scenario: Scenario, fields: Arrays) -> tuple[Array, Array, Array, Array, Array]:
    """`beta`, `beta_cci`, `beta_ap`, the pilots and the modes of a batch."""
    beta, beta_cci, beta_ap = (
        expand(fields[name]) / gain_scale(scenario) for name in ("gain", "gain_cci", "gain_ap")
    )
    modes = SENDS * (fields["directions"][:, 0] > 0) + LISTENS * (fields["directions"][:, 1] > 0)
    return beta, beta_cci, beta_ap, fields["pilots"].argmax(-1), modes


def approximate_fields(scenario: Scenario, fields: Arrays) -> Arrays:
    """The full view's fields, as this view's foretell them."""
    network = observed_network(scenario, fields)
    problem, (circuit_w, carriers) = approximate_problem(scenario, *network), upkeep(scenario, network[-1])
    approximate = {"snr": compress(problem.snr), "inr": compress(problem.inr), "ap_share": problem.ap_share}
    return approximate | {"carriers": carriers / scenario.num_aps, "circuit": compress(circuit_w)[:, None]}


class LargeScalePowers(ModeForm, View):
    decisions = (POWERS,)

    def observed(self) -> Shapes:
        # What a price adds depends on the links, and so on the fading. Earlier rates are the rewards' own.
        earlier = {} if self.scenario.watt_price else self.objective.observed()
        return super().observed() | {"directions": (2, self.scenario.num_aps)} | earlier

    def observe(self, state: State, own: Any) -> Arrays:
        directions = {"directions": _directions(state.network.modes)}
        return (
            super().observe(state, own)
            | directions
            | ({} if self.scenario.watt_price else self.objective_fields(state))
        )

    def knowledge(self, state: State, env: int) -> Arrays:
        known = super().knowledge(state, env) | {"modes": state.network.modes[env]}
        return {name: array for name, array in known.items() if name != "g_ap"}  # which is fading too

    def play_on_full(self, fields: Arrays, knowledge: Callable[[], list[Arrays]], ask: Ask) -> Array:
        scenario = self.scenario
        each = knowledge()
        names = "beta_dl", "beta_ul", "beta_cci", "beta_ap", "pilots", "modes"
        dl, ul, cci, between, pilots, modes = (np.array([known[name] for known in each]) for name in names)
        gains = {"gain": np.concatenate([dl, ul], 1), "gain_cci": cci, "gain_ap": between}
        shown = {name: compress(gain_scale(scenario) * gain) for name, gain in gains.items()}
        on_pilot = pilots[..., None] == np.arange(scenario.num_pilots)
        return ask(fields | shown | {"pilots": on_pilot, "directions": _directions(modes)})
