"""UEs that move."""

from fdcf_gym.scenario import Scenario
from fdcf_gym.tasks.state import State
from fdcf_gym.tasks.world.part import Part


class Motion(Part):
    """Between two blocks the UEs go on their way, which no action changes. It shows in the gains.

    It remembers `last_beta` (batch, U, M), the gains before the last move.
    """

    @classmethod
    def is_in(cls, scenario: Scenario) -> bool:
        return scenario.ues_move

    def advance(self, state: State) -> None:
        state.memory["last_beta"] = state.network.beta
        state.network.set_drops(state.network.moved_drops())
