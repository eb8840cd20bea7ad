"""Which direction each AP serves."""

from typing import Any, ClassVar

import numpy as np

from fdcf_gym.engine.network import Network
from fdcf_gym.model.modes import BOTH
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.encoding import (
    Entries,
    are_among,
    compress_batch,
    gain_scale,
    gain_shapes,
    observed_gains,
)
from fdcf_gym.tasks.form import Form
from fdcf_gym.tasks.state import State


class Modes(Decision):
    """The decision on each AP's mode: 0 sleeps, 1 sends, 2 listens and 3 does both."""

    name, task_name, each_block = "modes", "mode", False
    paper_policy = plain_policy = idle_rule = "both"
    random_stream = 4

    def default_rule(self, scenario: Scenario) -> str:
        return self.plain_policy if scenario.num_modes > BOTH else "strongest"

    def entries(self, scenario: Scenario) -> Entries:
        noun = "mode" if scenario.num_modes > BOTH else "half-duplex AP's mode"
        return Entries((scenario.num_aps,), scenario.num_modes, noun)

    def apply(self, state: State, choice: Array) -> None:
        state.network.set_modes(choice)


MODES = Modes()


def large_scale_shapes(scenario: Scenario) -> Shapes:
    aps, pilots = scenario.num_aps, (scenario.num_ues, scenario.num_pilots)
    return gain_shapes(scenario) | {"gain_ap": (aps, aps), "pilots": pilots}


def large_scale_fields(network: Network) -> Arrays:
    """The observed gains between all nodes, and each UE's pilot as a one-hot row."""
    return observed_gains(network) | {
        "gain_ap": compress_batch(network, network.beta_ap, gain_scale(network.scenario)),
        "pilots": network.pilots[..., None] == np.arange(network.scenario.num_pilots),
    }


class ModeForm(Form):
    """The form of the task `mode`. The agent sees the large-scale gains and the pilots."""

    decisions: ClassVar[tuple[Decision, ...]] = (MODES,)
    agent_uses_approximate_model = True

    def observed(self) -> Shapes:
        return large_scale_shapes(self.scenario)

    def observe(self, state: State, form_state: Any) -> Arrays:
        return large_scale_fields(state.network)

    def looks_raw(self, fields: Arrays) -> bool:
        return super().looks_raw(fields) and are_among(fields["pilots"], 0, 1)

    def knowledge(self, state: State, env: int) -> Arrays:
        return super().knowledge(state, env) | {"pilots": state.network.pilots[env]}
