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
from fdcf_gym.support.types import Array, Arrays


class FDCellFreeEnv(BaseEnv, gym.Env[Array, ArrayLike]):
    """Full-duplex cell-free massive MIMO: M APs serve K downlink (DL) and L uplink (UL) UEs at once.

    An episode plays one *drop*: a random placement of the nodes. A step plays one *block*, in which the
    channels hold still. The task says which decisions the agent takes, and a *rule* takes each other one.
    The manual has a page for each task, with its observation.

    Args:
        task: "power", "association", "joint", "pilot", "pilot-sequential", "mode", "link", "link-power",
            "cluster" or "schedule".
        scenario: a `Scenario`, a TOML file, the folder of a run or a benchmark, or the name of one of the
            field's scenarios, such as "textbook-uplink". Keywords win over it.
        render_mode: "rgb_array" or "human".
        engine: "compiled", or "reference" for the slower NumPy model, which is easier to read.
        **settings: any field of `Scenario`; `view`; `episode_blocks`; and the policies `pilot_rule`,
            `mode_rule`, `cluster_rule`, `schedule_rule`, `link_rule` and `power_rule`.

    Raises:
        ValueError: for a setting that is unknown or cannot work. The message names the fix.

    Example:
        >>> env = gym.make("FDCellFree-v0", task="mode", num_aps=32)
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
        """Start an episode on a new drop. In the compact power view, an unseeded call may keep the drop.

        Args:
            seed: fixes the positions, the channels and the packets of this and all later episodes.
            options: none are used, and any that are given get a warning.

        Returns:
            The first observation, a float32 vector whose fields `split` names; and an empty dict.

        Example:
            >>> observation, info = env.reset(seed=0)
        """
        warn_of_options(options or ())
        super().reset(seed=seed)
        self.runner.reset([self.np_random], seeded=seed is not None)
        if self.render_mode == "human":
            self.render()
        return self.runner.observe()[0], {}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take the agent's decision, let the rules take the others, and play a block.

        Args:
            action: a member of `action_space`. In the power task it is K+L numbers in [-1, 1], DL UEs
                first, and a stream asks for `((a + 1) / 2)³` of the most that it could have alone. Real
                numbers outside [-1, 1] are clipped.

        Returns:
            `(observation, reward, terminated, truncated, info)`. By default the reward is the sum spectral
            efficiency (SE) in bit/s/Hz, less a penalty for UEs under `min_rate`. Tasks that play one block
            terminate, and the others are truncated after `episode_blocks`.

            Once a block is played, `info` holds `rate` and `se` (K+L, bit/s/Hz), `power_w` and `pilots`
            (K+L), `ap_power_w` and `modes` (M), and the numbers `sum_se`, `outage`, `consumed_w` and
            `reward`. With traffic it also counts packets.

        Raises:
            ValueError: for an action of the wrong shape, with NaN, or with a whole number out of range.
            gymnasium.error.ResetNeeded: if no episode is under way.

        Example:
            >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        """
        step = self.runner.step(self._spaces.checked_action(action)[None])
        if self.render_mode == "human":
            self.render()
        observation = self.runner.observe()[0]
        # Numbers stay `np.float64`, which is a float and also has the dtype that TorchRL asks for.
        info = {name: values[0] for name, values in step.info.items()}
        return observation, step.reward.item(), step.terminated, step.truncated, info

    def knowledge(self) -> Arrays:
        """All that the central processor knows for the coming action; never a UE's true channel.

        Returns:
            Copies of arrays in SI units. Every task has the linear power gains `beta_dl` (K, M), `beta_ul`
            (L, M), `beta_cci` (K, L) and `beta_ap` (M, M). Where links or powers are chosen, it also holds
            the channel estimates `h_dl_est` (K, N) and `h_ul_est` (L, N). The manual lists the rest.

        Raises:
            gymnasium.error.ResetNeeded: if no episode is under way.

        Example:
            >>> gains = env.unwrapped.knowledge()["beta_dl"]
        """
        self.runner.check_running("knowledge()")
        return self._spaces.knowledge(self.runner.state, 0)

    def problem(self) -> Any:
        """The power problem on which the next action will be scored.

        Returns:
            A `PowerProblem`, or in the task "link-power" a `LinkPowerProblem`. Its arrays are copies.

        Raises:
            ValueError: where the agent may not know it, as in the large-scale view under the instantaneous
                bound, or where its action changes the problem.
            gymnasium.error.ResetNeeded: if no episode is under way.

        Example:
            >>> problem = env.unwrapped.problem()
            >>> reward = problem.reward(problem.from_action(np.zeros(20)))
        """
        self.runner.check_running("problem()")
        return self._spaces.coming_problem(self.runner.state, self.scenario)[0]

    def snapshot(self) -> Arrays:
        """The block last played, ready for `numpy.savez` or `scipy.io.savemat`.

        Returns:
            Copies of arrays in SI units: the gains and estimates, the positions `ap_xy`, `dl_xy` and `ul_xy`
            (any, 2), the true channels `h_dl` (K, N), `h_ul` (L, N) and `g_cci` (K, L), the `precoders`
            (N, K), the `combiners` (L, N), and every decision.

        Raises:
            gymnasium.error.ResetNeeded: if no block has been played since the last reset.

        Example:
            >>> _ = env.step(env.action_space.sample())
            >>> channels = env.unwrapped.snapshot()["h_dl"]
        """
        return self._spaces.form.snapshot(self.runner.state, 0)

    def render(self) -> Any:
        """Draw the block last played: a map, and each UE's rate or queue.

        Returns:
            Under `render_mode="rgb_array"`, a uint8 array (height, width, 3). Otherwise None.

        Example:
            >>> env = gym.make("FDCellFree-v0", render_mode="rgb_array")
            >>> _ = env.reset(seed=0)
            >>> frame = env.render()
        """
        return self._viewer.render(self.runner.state, 0)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._viewer.close()
