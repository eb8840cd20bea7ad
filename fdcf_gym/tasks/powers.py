"""How much power each stream gets."""

from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import ESTIMATES, Decision, are_among
from fdcf_gym.tasks.encoding import Entries, compress, compress_batch, expand
from fdcf_gym.tasks.episode import Episode
from fdcf_gym.tasks.objectives import objective_of


def observed_problem(scenario: Scenario, fields: Arrays) -> PowerProblem:
    return PowerProblem(
        scenario, expand(fields["snr"]), expand(fields["inr"]), fields["ap_share"].astype(float)
    )


class Powers(Decision):
    """A number for each UE, from the block's power problem. `PowerProblem.from_action` gives its meaning."""

    name = "powers"
    part = own_task = "power"
    each_block = True
    knows = ESTIMATES
    paper_policy = "zf-ia"
    plain_policy = "equal"
    random_stream = 2
    takes_any_rule = True

    def direct_choice(self, rule: str, episode: Episode) -> Array | None:
        if rule == self.plain_policy:
            return episode.network.equal_powers()
        return super().direct_choice(rule, episode)

    def observed(self, scenario: Scenario) -> Shapes:
        ues = scenario.num_ues
        problem: Shapes = {"snr": (ues,), "inr": (ues, ues), "ap_share": (scenario.num_dl, scenario.num_aps)}
        return problem | objective_of(scenario).observed()

    def observe(self, episode: Episode) -> Arrays:
        network = episode.network
        problem = network.problem()
        return {
            "snr": compress(problem.snr),
            "inr": compress_batch(network, problem.inr),
            "ap_share": problem.ap_share,
            **episode.objective_parts(),
        }

    def looks_raw(self, fields: Arrays) -> bool:
        # A stream at its cap fills one AP's budget, unless it has no AP.
        return bool(fields["inr"].min(initial=0) >= 0) and are_among(fields["ap_share"].max(-1), 0, 1)

    def knowledge(self, episode: Episode, env: int) -> Arrays:
        network = episode.network
        return network.estimated(env) | {"association": network.links(env, network.association)}

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_ues,))

    def apply(self, episode: Episode, action: Array) -> None:
        episode.power_action = action
