"""A task played on a batch: the rules' decisions and the agent's, in their order, and then the block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from fdcf_gym.engine.compiled import CompiledNetwork
from fdcf_gym.engine.network import Network
from fdcf_gym.envs.rules import Rule, make_rules
from fdcf_gym.envs.settings import Settings
from fdcf_gym.model.drop import draw_drop
from fdcf_gym.model.fading import draws_per_block
from fdcf_gym.support.errors import UserError, check_choice
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.episode import Episode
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


class Game:
    def __init__(
        self, settings: Settings, batch: int = 1, threads: int = 1, engine: str = "compiled"
    ) -> None:
        check_choice("engine", engine, _ENGINES)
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
        self._running = False

    @property
    def rules(self) -> list[Rule]:
        return self._before + self._after

    def reset(self, rngs: Sequence[np.random.Generator]) -> Array:
        self._running = False
        self.episode.reset([draw_drop(self.settings.scenario, rng) for rng in rngs])
        for rule in self._before:
            rule.follow()
        for decision in self.settings.task.decisions:
            decision.start(self.episode)
        self._running = True
        return self.spaces.observe(self.episode)

    def step(self, action: Array) -> Step:
        """`action` has been through `spaces.checked_action`."""
        self.check_running("step()")
        episode, spaces, network = self.episode, self.spaces, self.network
        spaces.apply(episode, action)
        if episode.ues_waiting.size:
            info = {"pilots": network.pilots.copy()}
            return Step(spaces.observe(episode), np.zeros(self.batch), False, False, info)
        for rule in self._after:
            rule.follow()
        info = episode.play()
        reward = info["reward"].copy()
        if not spaces.task.lead.each_block:
            self._running = False
            return Step(spaces.observe(episode), reward, True, False, info)
        # Also after the last block: a truncated episode's final observation is bootstrapped from.
        network.advance(episode.next_pilots)
        for rule in self._before:
            if rule.decision.each_block:
                rule.follow()
        return Step(spaces.observe(episode), reward, False, network.block >= episode.blocks, info)

    def try_action(self, action: Array) -> Arrays:
        """The info that `step` would give. The block is not played, so each try meets the same channels."""
        self.spaces.apply(self.episode, action)
        for rule in self._after:
            rule.follow()
        return self.episode.outcome()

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
