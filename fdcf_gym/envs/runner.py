"""Running a task on a batch: its simulator, its form's own state, and how both are pickled."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from fdcf_gym.engine.compiled import CompiledNetwork
from fdcf_gym.engine.hardened import CompiledHardenedNetwork, HardenedNetwork
from fdcf_gym.engine.network import Network
from fdcf_gym.envs.rules import make_rules
from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.envs.watch import current_watch
from fdcf_gym.model.drop import Drops
from fdcf_gym.model.fading import draws_per_block
from fdcf_gym.support.copies import owned
from fdcf_gym.support.errors import UserError, checked_choice
from fdcf_gym.support.types import Array, Arrays, Record
from fdcf_gym.tasks.form import Step
from fdcf_gym.tasks.reward import reward_terms
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import Played, State

PICKLE_FORMAT = 3
MAX_BATCH_BYTES = 8 * 2**30
_ENGINES: dict[str, dict[str, type[Network]]] = {  # by the engine's name, and then by the bound's
    "compiled": {"instantaneous": CompiledNetwork, "hardening": CompiledHardenedNetwork},
    "reference": {"instantaneous": Network, "hardening": HardenedNetwork},
}


class Event(NamedTuple):
    """A reset or a step, as the simulator saw it. No wrapper can alter this."""

    keys: list[int]  # of the batch's drops
    block: int
    action: Array | None = None  # None for a reset
    reward: Array | float = 0.0  # as it was returned
    info: Arrays | None = None  # if the step played the block


class Runner:
    """Joins a task's form, simulator and rules, and resets and steps them as one batch."""

    def __init__(
        self, settings: Settings, batch: int = 1, threads: int = 1, engine: str = "compiled"
    ) -> None:
        self._assemble(settings, batch, threads, checked_choice("engine", engine, _ENGINES))
        for rule in self.rules:  # so that a rule that cannot work is refused now, and not at the first step
            rule.build()

    def _assemble(self, settings: Settings, batch: int, threads: int, engine: str) -> None:
        _check_memory(settings, batch)
        self.settings, self.spaces, self.batch, self.engine = settings, settings.spaces, batch, engine
        self.form, task = self.spaces.form, settings.task
        self.network = _ENGINES[engine][settings.scenario.bound](self.spaces.scenario, batch, threads)
        self._state = state = State(self.network)
        before = make_rules(task.before + self.form.needs, settings, state)
        after = make_rules(task.after, settings, state)
        self.simulator = Simulator(
            state, self.spaces.world, reward_terms(settings.scenario), before, after, task.power_decision
        )
        self.rules = before + after
        self.form_state: Any = None  # the form's state, from the first reset on
        self.last_action: Array | None = None
        self.log: list[Event] | None = None  # kept only while a policy is scored
        self._running = False

    def note_read(self) -> None:
        """Report a read of this simulator's episode, which scoring refuses if the simulator is idle."""
        if watch := current_watch():
            watch.note_read(self)

    @property
    def state(self) -> State:
        self.note_read()
        return self._state

    @property
    def rule_seconds(self) -> float:
        """The time that the rules have taken so far, with the work behind their observations."""
        return sum(rule.seconds for rule in self.rules)

    @property
    def drop_keys(self) -> Sequence[object]:
        """What tells the running drops from all others. A copy has the same."""
        return self._state.network.drops.keys if self._running else ()

    def observe(self) -> Array:
        return self.spaces.observe(self.state, self.form_state)

    def reset(self, rngs: Sequence[np.random.Generator], seeded: bool = True) -> None:
        if watch := current_watch():
            watch.note_reset(self)
        self._running, self.form_state = False, None
        self.form_state, self._running = self.form.reset(self.simulator, rngs, seeded), True
        if self.log is not None:
            self.log.append(Event(self.network.drops.keys, self.network.block))

    def step(self, action: Array) -> Step:
        """Step the batch, with actions that `spaces.checked_action` has already checked."""
        self.check_running("step()")
        if watch := current_watch():
            watch.note_step(self)
        block, self.last_action = self.network.block, action
        step = self.form.step(self.simulator, self.form_state, action)
        self.form_state, self._running = step.form_state, step.truncated or not step.terminated
        if self.log is not None:
            played = (
                {name: values.copy() for name, values in step.info.items()} if "se" in step.info else None
            )
            self.log.append(Event(self.network.drops.keys, block, action, step.reward.copy(), played))
        return step

    def try_choice(self, choice: Array) -> Arrays:
        """The info that this choice of the main decision would get. Each try meets the same channels."""
        if watch := current_watch():  # a search has placed a drop of its own here
            watch.note_reset(self)
        self.settings.task.main_decision.apply(self.state, choice)
        return self.simulator.outcome()

    def check_running(self, call: str) -> None:
        if not self._running:
            self.note_read()
            raise ResetNeeded(f"No episode is under way: call reset() before {call}.")

    def __getstate__(self) -> Record:
        """The settings and plain data, so that a pickle names none of the classes that run them."""
        state, played = self._state, self._state.played
        episode = self.form_state is not None and {
            "network": self.network.saved(),
            "memory": state.memory,
            "blocks_played": state.blocks_played,
            "choices": state.choices,
            "played": played and played._asdict() | {"drops": vars(played.drops)},
            "form": self.form_state._asdict(),
            "running": self._running,
            "last_action": self.last_action,
        }
        watch = current_watch()
        return {
            "format": PICKLE_FORMAT,
            "settings": self.settings.keywords(),
            "batch": (self.batch, self.network.threads, self.engine),
            "rules": {rule.decision.name: rule.saved() for rule in self.rules},
            "episode": episode,
            **({"mark": watch.mark_for_copy(self)} if watch else {}),
        }

    def __setstate__(self, saved: Record) -> None:
        if saved["format"] > PICKLE_FORMAT:
            raise UserError("This environment was pickled by a later fdcf-gym. Upgrade fdcf-gym.")
        keywords = dict(owned(saved)["settings"])
        self._assemble(
            make_settings(keywords.pop("task"), keywords.pop("scenario"), **keywords), *saved["batch"]
        )
        if "mark" in saved and (watch := current_watch()):
            watch.note_copy(self, saved["mark"])
        for rule in self.rules:
            rule.packed = saved["rules"].get(rule.decision.name)
        if episode := saved["episode"]:
            state, played = self._state, episode["played"]
            self.network.restore(episode["network"])
            state.memory, state.choices = episode["memory"], episode["choices"]
            state.blocks_played = episode.get("blocks_played", self.network.block)
            state.played = played and Played(**played | {"drops": Drops(**played["drops"])})
            self.form_state = self.form.FormState(**episode["form"])
            self._running, self.last_action = episode["running"], episode["last_action"]


def _check_memory(settings: Settings, batch: int) -> None:
    """Refuse a batch whose arrays would need more than `MAX_BATCH_BYTES`."""
    scenario = settings.scenario
    ues, aps, antennas = scenario.num_ues, scenario.num_aps, scenario.num_antennas
    observed = settings.spaces.observed.size
    # Held arrays and a reset's temporaries, in bytes, rounded up.
    env_bytes = 16 * antennas**2 + 24 * aps**2 + 32 * draws_per_block(scenario) + 64 * ues * antennas
    env_bytes += 96 * ues * aps + 64 * ues**2 + 32 * observed + 8192
    if scenario.has_covariances:
        # The covariances, their roots, the estimator's weights and the errors; twice while they change.
        env_bytes += 160 * ues * antennas**2 // aps
    if "channels" in scenario.functions:  # a stack is shared, but a function gives each drop new blocks
        env_bytes += 2 * sum(array.nbytes for array in scenario.channels.arrays.values())
    if not scenario.has_blocks and scenario.beamformer.link_moments:
        env_bytes += 32 * max(scenario.num_dl, scenario.num_ul) * ues * aps
    if scenario.ap_unknown_share:
        env_bytes += 24 * antennas**2
    if batch * env_bytes > MAX_BATCH_BYTES:
        most = MAX_BATCH_BYTES // env_bytes
        fix = f"Use num_envs={most} or fewer." if most else "Use fewer UEs, or fewer antennas at each AP."
        raise UserError(
            f"{batch:,} environments of this size need about {batch * env_bytes / 2**30:,.1f} GiB of "
            f"memory, over the limit of {MAX_BATCH_BYTES // 2**30} GiB. {fix}"
        )
