"""The Gymnasium environment."""

import os
from typing import Any

import gymnasium as gym
from numpy.typing import ArrayLike

from fdcf_gym.envs.base import BaseEnv, warn_of_options
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.envs.viewer import RENDER_METADATA, Viewer
from fdcf_gym.scenario import Scenario
from fdcf_gym.scenario.own_objective import info_of
from fdcf_gym.support.types import Array, Arrays


class FDCellFreeEnv(BaseEnv, gym.Env[Array, ArrayLike]):
    """Full-duplex cell-free massive MIMO: M APs serve K downlink (DL) and L uplink (UL) UEs at once.

    ## Actions
    | task | action |
    |---|---|
    | `power` | K+L numbers in [-1, 1]: each stream asks for `((a + 1) / 2)³` of its cap |
    | `association` | those, then K·M links: +1 is on, -1 off, and 0 the paper's rule |
    | `joint` | those, then (K+L)·τ scores, whose maxima are the next block's pilots |
    | `pilot` | a pilot index for each UE |
    | `pilot-sequential` | a pilot index for one UE, strongest first |
    | `mode` | for each AP: 0 sleeps, 1 sends, 2 listens, 3 does both |
    | `link` | K·M switches, UE by UE |

    ## Observations
    One float32 vector of what the network's processor knows before it acts. `split` names its parts.

    ## Reward
    The sum spectral efficiency in bit/s/Hz, less a penalty for each UE under `min_rate`, unless
    `objective` says otherwise.

    ## Start
    `reset` draws a drop: positions, large-scale gains and the AP-to-AP channel.

    ## End
    The pilot and mode tasks terminate after one coherence block. The others truncate after `episode_blocks`.

    ## Arguments
    `task`; `scenario`, a `Scenario` or a TOML file; any field of `Scenario`; `pilot_rule`, `mode_rule`,
    `link_rule`, `power_rule`, `episode_blocks` and `view`; `render_mode`; and
    `engine="reference"` to step on the readable NumPy model.
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        task: str = "power",
        *,
        scenario: Scenario | str | os.PathLike[str] | None = None,
        render_mode: str | None = None,
        engine: str = "compiled",
        **settings: object,
    ) -> None:
        self._viewer = Viewer(render_mode)
        self._adopt(Runner(make_settings(task, scenario, **settings), engine=engine))
        self.metadata = dict(RENDER_METADATA)  # Gymnasium's vector wrappers write into it
        self.render_mode = render_mode
        self.observation_space = self._spaces.observation_space()
        self.action_space = self._spaces.action_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        warn_of_options(options or ())
        super().reset(seed=seed)
        self.runner.reset([self.np_random], seeded=seed is not None)
        if self.render_mode == "human":
            self.render()
        return self.runner.observe()[0], {}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        step = self.runner.step(self._spaces.checked_action(action)[None])
        if self.render_mode == "human":
            self.render()
        observation = self.runner.observe()[0]
        return observation, step.reward.item(), step.terminated, step.truncated, info_of(step.info, 0)

    def knowledge(self) -> Arrays:
        """All that the processor knows for the coming action, in SI units; never a true UE channel."""
        self.runner.check_running("knowledge()")
        return self._spaces.knowledge(self.runner.state, 0)

    def snapshot(self) -> Arrays:
        """The block last played, in SI units, ready for `numpy.savez` or `scipy.io.savemat`."""
        return self._spaces.form.snapshot(self.runner.state, 0)

    def render(self) -> Any:
        return self._viewer.render(self.runner.state, 0)

    def close(self) -> None:
        self._viewer.close()
