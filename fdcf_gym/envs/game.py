"""A task played on a batch: the rules' decisions and the agent's, in their order, and then the block."""

import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from fdcf_gym.engine.compiled import CompiledNetwork
from fdcf_gym.engine.network import Network
from fdcf_gym.envs.rules import Rule, make_rules
from fdcf_gym.envs.settings import Settings
from fdcf_gym.envs.spec import KeepsSpec
from fdcf_gym.model.fading import draws_per_block
from fdcf_gym.support.errors import UserError, checked_choice
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.episode import Episode
from fdcf_gym.tasks.spaces import Described
from fdcf_gym.tasks.table import POWERS

MAX_BATCH_BYTES = 8 * 2**30
_ENGINES = {"compiled": CompiledNetwork, "reference": Network}


class Step(NamedTuple):
    """Episodes have a fixed length, so those of a batch end together."""

    observation: Array
    reward: Array
    terminated: bool
    truncated: bool
    info: Arrays


class Event(NamedTuple):
    """A reset or a step, as the simulator saw it. No wrapper can alter this."""

    keys: list[int]  # of the batch's drops
    block: int
    action: Array | None = None  # None for a reset
    reward: Array | float = 0.0  # as it was returned
    info: Arrays | None = None  # if the step played the block


class Game:
    def __init__(
        self, settings: Settings, batch: int = 1, threads: int = 1, engine: str = "compiled"
    ) -> None:
        engine = checked_choice("engine", engine, _ENGINES)
        _check_memory(settings, batch)
        self.settings, self.spaces, self.batch = settings, settings.spaces, batch
        self.network = _ENGINES[engine](settings.scenario, batch, threads)
        self.episode = Episode(self.network, settings.episode_blocks)
        self._before = make_rules(settings.task.before, settings, self.episode)
        self._after = make_rules(settings.task.after, settings, self.episode)
        if any(
            each.plans_with_powers for each in (*settings.task.decisions, *(r.decision for r in self.rules))
        ):
            self.episode.plan_powers = Rule(POWERS, settings.planning_rule, settings, self.episode).choose
        self.episode.finish = self._finish
        self.last_action: Array | None = None
        self.log: list[Event] | None = None  # kept only while a policy is scored
        self._running = False

    @property
    def rules(self) -> list[Rule]:
        return self._before + self._after

    @property
    def rule_seconds(self) -> float:
        """The time that the rules have taken so far, with the work behind their observations."""
        return sum(rule.seconds for rule in self.rules)

    def reset(self, rngs: Sequence[np.random.Generator], seeded: bool = True) -> Array:
        """Draw new drops. A blockwise view first plays out those under way, unless it was `seeded`."""
        lead, network, self._running = self.spaces.task.main_decision, self.network, False
        if lead.blockwise and not seeded and network.drops and network.block + 1 < self.episode.blocks:
            self._next_block()
        else:
            self.episode.reset(network.draw_drops(rngs))
            for rule in self._before:
                rule.follow()
            lead.start(self.episode)
        self._running = True
        if self.log is not None:
            self.log.append(Event(network.drops.keys, network.block))
        return self.spaces.observe(self.episode)

    def step(self, action: Array) -> Step:
        """`action` has been through `spaces.checked_action`."""
        self.check_running("step()")
        episode, lead, self.last_action = self.episode, self.spaces.task.main_decision, action
        self.spaces.apply(episode, action)
        terminated = truncated = False
        block = self.network.block
        if episode.ues_waiting.size:
            info = {"pilots": self.network.pilots.copy(), "reward": np.zeros(self.batch)}
        else:
            info = self._finish()
            episode.record(info)
            terminated = lead.blockwise or not lead.each_block
            if not terminated:  # also after the last block, whose final observation is bootstrapped from
                self._next_block()
                truncated = self.network.block >= episode.blocks
        self._running = not terminated
        reward = lead.shaped(episode, info["reward"].copy())
        if self.log is not None:
            played = {name: values.copy() for name, values in info.items()} if "se" in info else None
            self.log.append(Event(self.network.drops.keys, block, action, reward.copy(), played))
        return Step(self.spaces.observe(episode), reward, terminated, truncated, info)

    def try_action(self, action: Array) -> Arrays:
        """The info that `step` would give. The block is not played, so each try meets the same channels."""
        self.spaces.apply(self.episode, action)
        return self._finish()

    def _finish(self) -> Arrays:
        for rule in self._after:
            rule.follow()
        return self.episode.outcome()

    def _next_block(self) -> None:
        self.network.advance(self.episode.next_pilots)
        for rule in self._before:
            if rule.decision.each_block:
                rule.follow()

    def knowledge(self, env: int) -> Arrays:
        return self.spaces.knowledge(self.episode, env)

    def check_running(self, call: str) -> None:
        if not self._running:
            raise ResetNeeded(f"No episode is under way: call reset() before {call}.")


def _check_memory(settings: Settings, batch: int) -> None:
    scenario = settings.scenario
    ues, aps, antennas = scenario.num_ues, scenario.num_aps, scenario.num_antennas
    observed = settings.spaces.observed.size
    # Held arrays and a reset's temporaries, in bytes, rounded up.
    each = 16 * antennas**2 + 24 * aps**2 + 32 * draws_per_block(scenario) + 64 * ues * antennas
    each += 96 * ues * aps + 64 * ues**2 + 32 * observed + 8192
    if batch * each > MAX_BATCH_BYTES:
        raise UserError(
            f"{batch:,} environments of this size need about {batch * each / 2**30:,.1f} GiB of memory, over "
            f"the limit of {MAX_BATCH_BYTES // 2**30} GiB. Use num_envs={MAX_BATCH_BYTES // each} or fewer."
        )


def warn_of_options(names: Iterable[str]) -> None:
    if listed := ", ".join(map(repr, names)):
        warnings.warn(
            f"reset() ignores the options {listed}. Settings are fixed once an environment is made: "
            "give them to gym.make.",
            stacklevel=3,
        )


class Shell(Described, KeepsSpec):
    """What the single and the batched environment tell the package's own policies and scoring."""

    game: Game
    settings: Settings

    def current_observations(self) -> Array | None:
        return self.game.spaces.observe(self.game.episode) if self.game.network.drops else None

    @property
    def threads(self) -> int:
        return self.game.network.threads

    def last_actions(self) -> Array | None:
        return self.game.last_action
