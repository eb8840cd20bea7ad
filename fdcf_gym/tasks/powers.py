"""How much power each stream gets."""

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.encoding import Entries, compress
from fdcf_gym.tasks.episode import Episode
from fdcf_gym.tasks.objectives import objective_of


class Powers(Decision):
    """A number for each UE, from the block's power problem. `PowerProblem.from_action` gives its meaning."""

    name = "powers"
    part = own_task = "power"
    each_block = True
    paper_policy = "zf-ia"
    plain_policy = "equal"
    random_stream = 2
    takes_any_rule = True

    def observed(self, scenario: Scenario) -> Shapes:
        ues = scenario.num_ues
        problem: Shapes = {"snr": (ues,), "inr": (ues, ues), "ap_share": (scenario.num_dl, scenario.num_aps)}
        return problem | objective_of(scenario).observed()

    def observe(self, episode: Episode) -> Arrays:
        network = episode.network
        problem = network.problem()
        return {
            "snr": compress(problem.snr),
            "inr": compress(problem.inr, network.log1p),
            "ap_share": problem.ap_share,
            **episode.objective_parts(),
        }

    def knowledge(self, episode: Episode, env: int) -> Arrays:
        network = episode.network
        return network.estimated(env) | {"association": network.links(env, network.association)}

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_ues,))

    def apply(self, episode: Episode, action: Array) -> None:
        episode.power_action = action
