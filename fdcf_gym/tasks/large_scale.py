"""The power task's large-scale view: the gains, the pilots and the modes, and nothing of any fading."""

from collections.abc import Callable

import numpy as np

from fdcf_gym.model.approximate import approximate_problem
from fdcf_gym.model.consumption import upkeep
from fdcf_gym.model.modes import LISTENS, SENDS, listens, sends
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import GAINS_ONLY, View
from fdcf_gym.tasks.encoding import compress, expand, gain_scale
from fdcf_gym.tasks.episode import Episode
from fdcf_gym.tasks.modes import Modes
from fdcf_gym.tasks.objectives import objective_of
from fdcf_gym.tasks.powers import Powers

_AS_FOR_MODES = Modes()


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


class LargeScalePowers(Powers, View):
    knows = GAINS_ONLY
    hidden = ("g_ap",)

    def observed(self, scenario: Scenario) -> Shapes:
        objective = objective_of(scenario)
        # What a price adds depends on the links, and so on the fading. Earlier rates are the rewards' own.
        earlier = objective.observed() if objective.remembers else {}
        return _AS_FOR_MODES.observed(scenario) | {"directions": (2, scenario.num_aps)} | earlier

    def observe(self, episode: Episode) -> Arrays:
        own = {"directions": _directions(episode.network.modes)}
        return _AS_FOR_MODES.observe(episode) | own | episode.objective_parts()

    def looks_raw(self, fields: Arrays) -> bool:
        return _AS_FOR_MODES.looks_raw(fields)

    def knowledge(self, episode: Episode, env: int) -> Arrays:
        return {"pilots": episode.network.pilots[env], "modes": episode.network.modes[env]}

    def from_full(self, scenario: Scenario, fields: Arrays, knowledge: Callable[[], list[Arrays]]) -> Arrays:
        each = knowledge()
        names = "beta_dl", "beta_ul", "beta_cci", "beta_ap", "pilots", "modes"
        dl, ul, cci, between, pilots, modes = (np.array([known[name] for known in each]) for name in names)
        gains = {"gain": np.concatenate([dl, ul], 1), "gain_cci": cci, "gain_ap": between}
        shown = {name: compress(gain_scale(scenario) * gain) for name, gain in gains.items()}
        on_pilot = pilots[..., None] == np.arange(scenario.num_pilots)
        return fields | shown | {"pilots": on_pilot, "directions": _directions(modes)}
