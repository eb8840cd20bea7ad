"""A saved equivariant agent as a policy for one environment, without torch."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fdcf_gym.agents.compiled.layers import Net, Weights
from fdcf_gym.agents.compiled.link_margin_net import LinkMarginNet
from fdcf_gym.agents.compiled.link_net import LinkNet
from fdcf_gym.agents.compiled.mode_net import ModeNet
from fdcf_gym.agents.compiled.pilot_net import PilotNet, PilotScoreNet, PilotTurnNet
from fdcf_gym.agents.compiled.power_net import LargeScaleNet, PowerNet
from fdcf_gym.agents.compiled.schedule_net import ScheduleNet
from fdcf_gym.policies.base import Policy
from fdcf_gym.policies.runs import SavedAgent
from fdcf_gym.policies.source import Env
from fdcf_gym.support.errors import require_extra
from fdcf_gym.support.jit import run_split
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.form import Form
from fdcf_gym.tasks.links import LinkForm
from fdcf_gym.tasks.links.association import Association, Joint
from fdcf_gym.tasks.modes import ModeForm
from fdcf_gym.tasks.pilots import PilotForm, PilotsInTurn
from fdcf_gym.tasks.powers import PowerForm
from fdcf_gym.tasks.powers.large_scale import LargeScalePowers
from fdcf_gym.tasks.schedule import ScheduleForm

if TYPE_CHECKING:
    from stable_baselines3.common.policies import BasePolicy

_NETS: dict[type[Form], tuple[type[Net], ...]] = {  # one for each field of the action
    PowerForm: (PowerNet,),
    LargeScalePowers: (LargeScaleNet,),
    Association: (PowerNet, LinkMarginNet),
    Joint: (PowerNet, LinkMarginNet, PilotScoreNet),
    PilotForm: (PilotNet,),
    PilotsInTurn: (PilotTurnNet,),
    ModeForm: (ModeNet,),
    LinkForm: (LinkNet,),
    ScheduleForm: (ScheduleNet,),
}
_CHUNK_ENTRIES = 2**15  # observed numbers in one pass, so that memory does not grow with the batch


class CompiledAgent(Policy):
    """A saved agent that plays its deterministic action, whatever `predict` is asked for."""

    def __init__(self, saved: SavedAgent, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        weights = Weights(saved)
        if self.spaces.task.form not in _NETS:
            raise saved.unfit()
        self.nets = [net(weights, self.spaces) for net in _NETS[self.spaces.task.form]]
        weights.check_all_taken()
        self._saved, self._dtype = saved, self.spaces.action_space().dtype
        self._chunk = max(_CHUNK_ENTRIES // max(self.spaces.observed.size, self.scenario.num_ues**2), 1)
        self._act(np.zeros((1, self.spaces.observed.size), np.float32))  # so no decision pays for compiling

    @cached_property
    def policy(self) -> "BasePolicy":
        """The torch policy. Once asked for, it takes the decisions, so that changes to its weights count."""
        require_extra("agents", "An agent's torch policy")
        from fdcf_gym.agents.loading import load_run

        return load_run(self._saved, self._env, None).policy

    def _decide(self, start: int, stop: int, observations: Array, actions: Array) -> None:
        for first in range(start, stop, self._chunk):
            chunk = slice(first, min(first + self._chunk, stop))
            observed = self.spaces.observed.split(observations[chunk])
            fields = {name: np.array(field, np.float32, order="C") for name, field in observed.items()}
            for net, (place, _) in zip(self.nets, self.spaces.acted.places.values(), strict=True):
                actions[chunk, place] = net.act(fields).reshape(chunk.stop - first, -1)

    def _act(self, observations: Array) -> Array:
        if "policy" in vars(self):
            return np.asarray(self.policy.predict(observations, deterministic=True)[0], self._dtype)
        batch = len(observations)
        actions = np.empty((batch, self.spaces.acted.size), self._dtype)
        # NumPy keeps the interpreter's lock through small arrays, so a thread gains only on a whole chunk.
        threads = max(min(self.threads, batch // self._chunk), 1)
        run_split(self._decide, batch, threads, observations, actions)
        return actions
