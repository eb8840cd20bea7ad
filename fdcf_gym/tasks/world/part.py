"""A part of the world is something that changes from block to block, whatever task is played in it."""

from typing import ClassVar

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.state import State


class Part:
    """One thing that starts, advances and shows itself, such as the UEs' queues. Each method is optional.

    The object never changes. What it must remember is in `State.memory`, under names of its own.
    """

    discount = 0.0  # a learner's default: 0 where a block changes no later reward
    drawn: tuple[str, ...] = ()  # its keys of `info` for snapshots and pictures
    scored: ClassVar[tuple[str, ...]] = ()  # its keys of `info` that a benchmark keeps
    depends_on_links: ClassVar[bool] = False  # what it shows does, and so on a block's fading

    def __init__(self, scenario: Scenario, episode_blocks: int) -> None:
        self.scenario, self.episode_blocks = scenario, episode_blocks

    @classmethod
    def is_in(cls, scenario: Scenario) -> bool:
        """Whether the scenario's world has this part, whatever the task."""
        return False

    def start(self, state: State) -> None:
        """Set the memory at a drop's first block."""

    def advance(self, state: State) -> None:
        """Catch up with the block that the network has just reached."""

    def receive(self, state: State, info: Arrays) -> Arrays:
        """Add to a block's `info` what its rates mean for this part. Returns its memory afterwards.

        It leaves the state as it is, since a block may be tried without being played.
        """
        return {}

    def observed(self) -> Shapes:
        """The name and shape of each field that it shows to whoever chooses links or powers."""
        return {}

    def observe(self, state: State) -> Arrays:
        """The values of those fields."""
        return {}

    def recall(self, fields: Arrays, state: State) -> None:
        """Read one observation's fields back into a state, as far as the reward needs them."""

    def rate_weights(self, fields: Arrays) -> Array | float:
        """Its factor in the reward's slope in each UE's rate, from an observation's fields."""
        return 1.0
