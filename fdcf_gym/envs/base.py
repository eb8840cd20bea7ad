"""What the single and the batched environment share."""

import warnings
from collections.abc import Iterable

from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.spec import KeepsSpec
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Record
from fdcf_gym.tasks.spaces import Described


def warn_of_options(names: Iterable[str]) -> None:
    """Warn that `reset()` ignores these options, if there are any."""
    if listed := ", ".join(map(repr, names)):
        warnings.warn(
            f"reset() ignores the options {listed}. Settings are fixed once an environment is made: "
            "give them to gym.make.",
            stacklevel=3,
        )


class BaseEnv(Described, KeepsSpec):
    """The base of both environments: it holds the `Runner`, and exposes it to policies and scoring."""

    def _adopt(self, runner: Runner) -> None:
        self.runner, self.settings, self._spaces = runner, runner.settings, runner.spaces

    def __getstate__(self) -> Record:
        return {name: value for name, value in vars(self).items() if name not in ("settings", "_spaces")}

    def __setstate__(self, state: Record) -> None:
        vars(self).update(state)
        self._adopt(vars(self).pop("game", None) or self.runner)  # pickle format 1 called it "game"

    @property
    def scenario(self) -> Scenario:
        """The network and its objective."""
        return self.settings.scenario

    def current_observations(self) -> Array | None:
        """The batch's observations as no wrapper has changed them; None before the first reset."""
        return None if self.runner.form_state is None else self.runner.observe()

    @property
    def threads(self) -> int:
        return self.runner.network.threads

    def last_actions(self) -> Array | None:
        self.runner.note_read()
        return self.runner.last_action
