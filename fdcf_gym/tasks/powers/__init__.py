"""How much power each stream gets."""

from dataclasses import replace
from typing import Any, ClassVar

from fdcf_gym.engine.network import Network
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.encoding import NATS_PER_UNIT, Entries, are_among, expand
from fdcf_gym.tasks.form import ESTIMATES, Form
from fdcf_gym.tasks.state import State


def observed_problem(scenario: Scenario, fields: Arrays) -> PowerProblem:
    """The block's power problem, read back from the fields of the full power view."""
    ap_share = fields["ap_share"].astype(float)
    fixed = {}
    if "carriers" in fields:  # which are observed under a price
        fixed = {
            "carriers": scenario.num_aps * fields["carriers"].astype(float),
            "circuit_w": expand(fields["circuit"][..., 0]),
        }
    return PowerProblem(scenario, expand(fields["snr"]), expand(fields["inr"]), ap_share, **fixed)


def network_problem(network: Network) -> PowerProblem:
    """This block's power problem, with the fixed consumption that a `watt_price` needs."""
    return replace(network.problem(), **network.fixed_consumption()._asdict())


class Powers(Decision):
    """The decision on each UE's power. `PowerProblem.from_action` gives the meaning of its numbers."""

    name, task_name, each_block = "powers", "power", True
    paper_policy, plain_policy = "zf-ia", "equal"
    drawn: tuple[str, ...] = ()  # its keys of `info` for snapshots and pictures, beside the objective's
    direct_rules: tuple[str, ...] = "random", "equal"
    random_stream = 2

    def direct_choice(self, rule: str, network: Network) -> Array:
        return network.equal_powers() if rule == "equal" else super().direct_choice(rule, network)

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_ues,))

    def transmit(self, state: State) -> Arrays:
        """Send the block at the chosen powers. Returns the rates and powers, under the keys of `info`."""
        return state.network.transmit(state.choices[self.name])


class PlannedPowers(Powers):
    """The powers that would be chosen with all links on. The task `link` judges links at these."""

    name = "planned powers"


POWERS, PLANNED_POWERS = Powers(), PlannedPowers()


class PowerForm(Form):
    """The form of the task `power`. The agent sees the block's power problem."""

    decisions: ClassVar[tuple[Decision, ...]] = (POWERS,)
    knows = ESTIMATES

    def observed(self) -> Shapes:
        ues, links = self.scenario.num_ues, (self.scenario.num_dl, self.scenario.num_aps)
        return {"snr": (ues,), "inr": (ues, ues), "ap_share": links, **self.world.observed()}

    def observe(self, state: State, form_state: Any) -> Arrays:
        return {
            "snr inr ap_share": state.network.flat_problem(1 / NATS_PER_UNIT),
            **self.world.observe(state),
        }

    def problem(self, state: State) -> PowerProblem | None:
        return network_problem(state.network)

    def looks_raw(self, fields: Arrays) -> bool:
        # A stream at its cap fills one AP's budget, unless it has no AP.
        return bool(fields["inr"].min(initial=0) >= 0) and are_among(fields["ap_share"].max(-1), 0, 1)

    def knowledge(self, state: State, env: int) -> Arrays:
        network = state.network
        links = {"association": network.links(env, network.association)}
        return super().knowledge(state, env) | network.estimated(env) | links
