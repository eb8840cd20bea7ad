"""Playing decisions and blocks. The simulator knows nothing of observations, or of how an agent is asked."""

from collections.abc import Sequence
from typing import Protocol

from fdcf_gym.engine.network import Network
from fdcf_gym.model.drop import Drops
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.reward import Term, reward_of
from fdcf_gym.tasks.state import Played, State
from fdcf_gym.tasks.world import World


class Rule(Protocol):
    """Takes a decision that the agent does not."""

    decision: Decision

    def follow(self) -> None: ...


class Transmitter(Protocol):
    """The decision on powers, which sends the block."""

    drawn: tuple[str, ...]

    def transmit(self, state: State) -> Arrays: ...


class Simulator:
    """Plays a batch block by block, with the rules that come `before` and `after` the agent's decisions.

    Call `start`. Then, for each block, apply the agent's decisions and call `play` and `advance`.
    """

    def __init__(
        self,
        state: State,
        world: World,
        terms: list[Term],
        before: Sequence[Rule],
        after: Sequence[Rule],
        powers: Transmitter,
    ) -> None:
        self.state, self._parts, self._terms = state, world.parts, terms
        self.network: Network = state.network
        self._before, self._after, self._transmit = before, after, powers.transmit
        self._drawn = world.drawn + powers.drawn
        self._before_motion = [rule for rule in before if rule.decision.precedes_motion]
        self._before_each_block = [rule for rule in before if rule.decision.each_block]

    def place(self, drops: Drops) -> None:
        """Move to the first block of these drops, with nothing decided."""
        state = self.state
        self.network.reset(drops)
        state.memory, state.blocks_played, state.choices, state.played = {}, 0, {}, None
        for part in self._parts:
            part.start(state)

    def start(self, drops: Drops) -> None:
        """Begin an episode on these drops, and run the rules that come before the agent."""
        self.place(drops)
        for rule in self._before:
            rule.follow()

    def _finish(self) -> tuple[Arrays, Arrays]:
        """Run the remaining rules, transmit and score. Returns `info` and the world's next memory."""
        state, network = self.state, self.network
        for rule in self._after:
            rule.follow()
        info = self._transmit(state)
        info["pilots"], info["modes"] = network.pilots.copy(), network.modes.copy()
        memory = state.memory
        for part in self._parts:
            memory = memory | part.receive(state, info)
        info["reward"] = reward_of(self._terms, info, state)
        return info, memory

    def outcome(self) -> Arrays:
        """The info that `play` would give. Nothing is played, so each try meets the same channels."""
        return self._finish()[0]

    def play(self) -> Arrays:
        """Let the remaining rules decide, and transmit. Returns a step's info."""
        state, network = self.state, self.network
        info, state.memory = self._finish()
        state.blocks_played += 1
        drawn_info = {name: info[name].copy() for name in self._drawn}
        state.played = Played(
            network.drops,
            network.block,
            network.pilots,
            network.modes,
            network.association,
            drawn_info,
            network.chosen_clusters,
        )
        return info

    def advance(self, pilots: Array | None = None) -> None:
        """Let the world go on to the next block, with new pilots if given."""
        state = self.state
        self.network.advance(pilots)
        state.choices = {}
        if pilots is not None or self.network.scenario.ues_move:  # else nothing that they read has changed
            for rule in self._before_motion:
                rule.follow()
        for part in self._parts:
            part.advance(state)
        for rule in self._before_each_block:
            rule.follow()
