"""Which pilot each UE sends."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from fdcf_gym.engine.network import Network
from fdcf_gym.model.pilots import strongest_first
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.encoding import Entries, are_among, compress, gain_scale, gain_shapes, observed_gains
from fdcf_gym.tasks.form import Form, Step
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import State


class Pilots(Decision):
    """The decision on each UE's pilot, as an index."""

    name, task_name, each_block = "pilots", "pilot", False
    paper_policy = plain_policy = "heap"
    direct_rules = "random", "heap"
    random_stream = 1

    def direct_choice(self, rule: str, network: Network) -> Array:
        return network.heap_pilots() if rule == "heap" else super().direct_choice(rule, network)

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_ues,), scenario.num_pilots, "pilot index")

    def apply(self, state: State, choice: Array) -> None:
        state.network.set_pilots(choice)


PILOTS = Pilots()


class PilotForm(Form):
    """The form of the task `pilot`. The agent sees the large-scale gains, and gives all pilots at once."""

    decisions = (PILOTS,)

    def observed(self) -> Shapes:
        return gain_shapes(self.scenario)

    def observe(self, state: State, form_state: Any) -> Arrays:
        return observed_gains(state.network)


class Turns(NamedTuple):
    """The form's state while the UEs take turns to get their pilots."""

    waiting: Array  # (batch, any): the UEs whose turn is still to come


class PilotsInTurn(PilotForm):
    """The form of the task `pilot-sequential`: one UE's pilot a step, the strongest UE first."""

    FormState: ClassVar[type[Any]] = Turns
    least_discount = 1.0

    def __init__(self, scenario: Scenario, episode_blocks: int) -> None:
        super().__init__(scenario, episode_blocks)
        self.block_steps = scenario.num_ues

    def observed(self) -> Shapes:
        ues, aps, pilots = self.scenario.num_ues, self.scenario.num_aps, self.scenario.num_pilots
        turn: Shapes = {"pilots": (ues, pilots), "next_ue": (ues,), "next_gain": (aps,)}
        return super().observed() | turn | {"pilot_gain": (pilots, aps)}

    def observe(self, state: State, form_state: Any) -> Arrays:
        scenario, network = self.scenario, state.network
        snr, phase = gain_scale(scenario) * network.beta, scenario.training_phase
        on_pilot = network.pilots[..., None] == np.arange(scenario.num_pilots)
        next_ue = np.zeros(network.pilots.shape)
        np.put_along_axis(next_ue, form_state.waiting[:, :1], 1, axis=1)
        rivals = on_pilot & (phase == (next_ue @ phase)[:, None])[..., None]
        return observed_gains(network) | {
            "pilots": on_pilot,
            "next_ue": next_ue,
            "next_gain": compress(next_ue[:, None] @ snr),
            "pilot_gain": compress(rivals.mT.astype(float) @ snr),
        }

    def looks_raw(self, fields: Arrays) -> bool:
        return super().looks_raw(fields) and are_among(fields["next_ue"].sum(-1), 0, 1)

    def knowledge(self, state: State, env: int) -> Arrays:
        return super().knowledge(state, env) | {"pilots": state.network.pilots[env]}

    def acted(self) -> dict[str, Entries]:
        return {"pilots": PILOTS.entries(self.scenario)._replace(shape=())}

    def action_for(self, choices: Arrays, fields: Arrays) -> Array:
        return np.take_along_axis(choices["pilots"], fields["next_ue"].argmax(-1)[:, None], 1)[:, 0]

    def prepare(self, state: State) -> Any:
        return Turns(strongest_first(self.scenario, state.network.beta))

    def step(self, simulator: Simulator, form_state: Any, action: Array) -> Step:
        pilots = simulator.network.pilots
        pilots[np.arange(len(pilots)), form_state.waiting[:, 0]] = action
        form_state = form_state._replace(waiting=form_state.waiting[:, 1:])
        if not form_state.waiting.size:
            return super().step(simulator, form_state, pilots)
        info = {"pilots": pilots.copy(), "reward": np.zeros(len(pilots))}
        return Step(form_state, np.zeros(len(pilots)), False, False, info)
