"""Checking that a simulator played the drop and the blocks that scoring asked for, under any wrappers."""

from collections.abc import Iterator

import numpy as np
from gymnasium.utils import seeding

from fdcf_gym.envs.runner import Event, Runner
from fdcf_gym.model.drop import draw_key
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Arrays

_LEAVE_OUT = "or give compare an environment without that wrapper."
_OTHER_DROP = (
    "reset(seed=...) did not start the drop of that seed, so the score could not be paired with the others. "
    "Most likely a wrapper loses or changes the seed, resets twice, or makes a new environment. Let its "
    f"reset call self.env.reset(seed=seed) once, {_LEAVE_OUT}"
)
_STEPS_IN_RESET = (
    "A wrapper steps the environment inside reset, so not every action would be the policy's. Take that step "
    f"out, {_LEAVE_OUT}"
)
_PLAYS_IN_PREDICT = (
    "The policy steps or resets the environment inside predict, which plays the blocks that it is scored on. "
    "Let it try its actions on copy.deepcopy(env), or read env.unwrapped.knowledge()."
)
# A wrapper may gather one action over many steps, such as an entry a step.
_IDLE_STEPS, _IDLE_STEPS_PER_ENTRY = 1000, 20


class Audit:
    """Follows one simulator through one drop of each environment in its batch."""

    def __init__(self, runner: Runner, first_seed: int) -> None:
        self._runner, form = runner, runner.form
        self._keys = [draw_key(seeding.np_random(first_seed + env)[0]) for env in range(runner.batch)]
        self.blocks = runner.settings.episode_blocks if form.acts_each_block(form.scenario) else 1
        self.infos: list[Arrays] = []  # of the blocks that were played as asked
        self._patience = _IDLE_STEPS + _IDLE_STEPS_PER_ENTRY * max(
            runner.spaces.acted.size, runner.form.block_steps, runner.spaces.scenario.num_ues
        )
        self._idle = 0

    @property
    def is_done(self) -> bool:
        return len(self.infos) == self.blocks

    def _events(self) -> Iterator[Event]:
        """The simulator's resets and steps since the last call, up to the drop's last block."""
        events, self._runner.log = self._runner.log or [], []
        return (event for event in events if not self.is_done)

    def _check_place(self, event: Event) -> None:
        """Raise unless the event is in the expected drop, at the next block to be played."""
        if event.keys == self._keys and event.block == len(self.infos):
            return
        if event.keys == self._keys:
            how = "skips a block" if event.block > len(self.infos) else "plays a block again"
            cause = f"A wrapper {how}, most likely by a reset of its own. Take that reset out, {_LEAVE_OUT}"
        else:
            cause = (
                "A wrapper ends episodes early, or resets in the middle of one. For shorter episodes, set "
                f"episode_blocks in gym.make; {_LEAVE_OUT}"
            )
        raise UserError(
            f"Only {len(self.infos)} of a drop's {self.blocks} blocks were played as asked. {cause}"
        )

    def after_reset(self, is_first: bool) -> None:
        """Check where a reset left the simulator. A wrapper may warm up, if it then starts afresh."""
        events = list(self._events())
        if events and events[-1].action is not None:
            raise UserError(_STEPS_IN_RESET)
        if is_first and not (events and (events[-1].keys, events[-1].block) == (self._keys, 0)):
            raise UserError(_OTHER_DROP)
        if events:
            self._check_place(events[-1])

    def after_predict(self) -> None:
        if self._runner.log:
            raise UserError(_PLAYS_IN_PREDICT)

    def after_step(self) -> Array | float:
        """Check the blocks that one outer step played, and return the simulator's rewards for them."""
        paid: Array | float = sum(event.reward for event in self._runner.log or ())
        before, action, was_reset = len(self.infos), None, False
        for event in self._events():
            if event.action is None:
                was_reset = True
                continue
            self._check_place(event)
            # A vector environment resets within its step, and so hides a wrapper's reset from us.
            if was_reset and action is not None and not np.array_equal(event.action, action):
                raise UserError(_STEPS_IN_RESET)
            action = event.action
            self.infos += [event.info] if event.info else []
        self._idle = 0 if len(self.infos) > before or self.is_done else self._idle + 1
        if self._idle > self._patience:
            raise UserError(
                f"{self._patience:,} steps played no block. Most likely a wrapper steps another environment "
                f"than the one that it was given. Let it step self.env, {_LEAVE_OUT}"
            )
        return paid
