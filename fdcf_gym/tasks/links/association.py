"""The forms in which one action sets the powers and the links, and perhaps the next block's pilots."""

from typing import NamedTuple

import numpy as np

from fdcf_gym.model.association import links_on
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import Entries, FlatFields, gain_shapes, observed_gains
from fdcf_gym.tasks.form import Form, Step
from fdcf_gym.tasks.links import LINKS, margins_of
from fdcf_gym.tasks.powers import POWERS, PowerForm
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import State


class Margins(NamedTuple):
    """The form's state: how far each link's ratio is over the threshold of the paper's rule."""

    link_margin: Array  # (batch, K, M)


def pilot_scores(scenario: Scenario, pilots: Array) -> Array:
    """Pilot indices (..., U) as action entries (..., U, pilots): +1 for the UE's pilot, else -1."""
    return np.where(pilots[..., None] == np.arange(scenario.num_pilots), 1, -1)


class Association(PowerForm):
    """The agent sets the powers and a number a link: +1 is on, -1 off, and 0 follows the paper's rule."""

    decisions, FormState = (POWERS, LINKS), Margins
    needs_blocks = True

    def __init__(self, scenario: Scenario, episode_blocks: int) -> None:
        super().__init__(scenario, episode_blocks)
        self._action = FlatFields({name: entries.shape for name, entries in self.acted().items()})

    def observed(self) -> Shapes:
        return super().observed() | gain_shapes(self.scenario) | {"link_margin": self.acted()["links"].shape}

    def observe(self, state: State, form_state: Margins) -> Arrays:
        return super().observe(state, form_state) | observed_gains(state.network) | form_state._asdict()

    def problem(self, state: State) -> None:
        """None: the power problem depends on the links, which the same action chooses."""

    def looks_raw(self, fields: Arrays) -> bool:
        return super().looks_raw(fields) and Form.looks_raw(self, fields)

    def snapshot(self, state: State, env: int) -> Arrays:
        return super().snapshot(state, env) | {"links_with_powers": np.array(True)}

    def acted(self) -> dict[str, Entries]:
        return super().acted() | {"links": Entries((self.scenario.num_dl, self.scenario.num_aps))}

    def action_for(self, choices: Arrays, fields: Arrays) -> Array:
        return self._action.join(choices | {"links": np.where(choices["links"], 1, -1)}, len(fields["snr"]))

    def prepare(self, state: State) -> Margins:
        return Margins(margins_of(state.network))

    def step(self, simulator: Simulator, form_state: Margins, action: Array) -> Step:
        chosen = self._action.split(action)
        POWERS.apply(simulator.state, chosen["powers"])
        simulator.network.set_links(links_on(form_state.link_margin, chosen["links"]))
        pilots = np.clip(chosen["pilots"], -1, 1).argmax(-1) if "pilots" in chosen else None
        return self._advance(simulator, simulator.play(), pilots)


class Joint(Association):
    """The association form, plus a score for each UE and pilot. The highest gives its next pilot."""

    least_discount = 0.5

    def acted(self) -> dict[str, Entries]:
        return super().acted() | {"pilots": Entries((self.scenario.num_ues, self.scenario.num_pilots))}

    def action_for(self, choices: Arrays, fields: Arrays) -> Array:
        return super().action_for(
            choices | {"pilots": pilot_scores(self.scenario, choices["pilots"])}, fields
        )
