"""A saved equivariant agent as a policy for one environment, without torch."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fdcf_gym.agents.networks.layers import Player, Weights
from fdcf_gym.agents.networks.link import LinkPlayer
from fdcf_gym.agents.networks.link_margin import LinkMarginPlayer
from fdcf_gym.agents.networks.link_power import LinkPowerPlayer
from fdcf_gym.agents.networks.mode import ModePlayer
from fdcf_gym.agents.networks.pilot import PilotPlayer, PilotScorePlayer, PilotTurnPlayer
from fdcf_gym.agents.networks.power_player import LargeScalePlayer, PowerPlayer
from fdcf_gym.agents.networks.schedule import SchedulePlayer
from fdcf_gym.policies.base import Policy
from fdcf_gym.policies.runs import SavedAgent
from fdcf_gym.policies.source import Env
from fdcf_gym.support.errors import require_extra
from fdcf_gym.support.jit import run_split
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.form import Form
from fdcf_gym.tasks.link_powers import LinkPowerForm
from fdcf_gym.tasks.links import LinkForm
from fdcf_gym.tasks.links.association import Association, Joint
from fdcf_gym.tasks.modes import ModeForm
from fdcf_gym.tasks.pilots import PilotForm, PilotsInTurn
from fdcf_gym.tasks.powers import PowerForm
from fdcf_gym.tasks.powers.large_scale import LargeScalePowers
from fdcf_gym.tasks.schedule import ScheduleForm

if TYPE_CHECKING:
    from stable_baselines3.common.policies import BasePolicy

_PLAYERS: dict[type[Form], tuple[type[Player], ...]] = {  # one for each field of the action
    PowerForm: (PowerPlayer,),
    LargeScalePowers: (LargeScalePlayer,),
    Association: (PowerPlayer, LinkMarginPlayer),
    Joint: (PowerPlayer, LinkMarginPlayer, PilotScorePlayer),
    PilotForm: (PilotPlayer,),
    PilotsInTurn: (PilotTurnPlayer,),
    ModeForm: (ModePlayer,),
    LinkForm: (LinkPlayer,),
    ScheduleForm: (SchedulePlayer,),
    LinkPowerForm: (LinkPowerPlayer,),
}
_CHUNK_ENTRIES = 2**15  # observed numbers in one pass, so that memory does not grow with the batch


class NumpyAgent(Policy):
    """A saved agent that plays its deterministic action, whatever `predict` is asked for."""

    def __init__(self, saved: SavedAgent, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._saved, self._dtype = saved, self.spaces.action_space().dtype
        self._chunk = max(_CHUNK_ENTRIES // max(self.spaces.observed.size, self.scenario.num_ues**2), 1)
        self.players = self._load_players()
        if not self.spaces.form.agent_reads_problem:  # so that no decision pays for compiling
            self._act(np.zeros((1, self.spaces.observed.size), np.float32))

    def _load_players(self) -> list[Player]:
        if self.spaces.task.form not in _PLAYERS:
            raise self._saved.unfit()
        weights, kinds = Weights(self._saved), _PLAYERS[self.spaces.task.form]
        players = [kind(weights.layers(kind.name, kind.layout), self.scenario) for kind in kinds]
        weights.check_all_taken()
        return players

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_layers" in state:  # an earlier release's link-power agent, which kept no saved run
            self.players = [LinkPowerPlayer(vars(self).pop("_layers"), self.scenario)]
        elif vars(self).pop("nets", None):  # an earlier release's networks, whose classes are gone
            self.players = self._load_players()

    @cached_property
    def policy(self) -> "BasePolicy":
        """The torch policy. Once asked for, it takes the decisions, so that changes to its weights count."""
        if self.spaces.form.agent_reads_problem:
            raise AttributeError("This agent reads problem(), so it has no torch policy over observations.")
        require_extra("agents", "An agent's torch policy")
        from fdcf_gym.agents.loading import load_run

        return load_run(self._saved, self._env, None).policy

    def _decide(self, start: int, stop: int, observations: Array, actions: Array) -> None:
        for first in range(start, stop, self._chunk):
            chunk = slice(first, min(first + self._chunk, stop))
            observed = self.spaces.observed.split(observations[chunk])
            fields = {name: np.array(field, np.float32, order="C") for name, field in observed.items()}
            for player, (place, _) in zip(self.players, self.spaces.acted.places.values(), strict=True):
                actions[chunk, place] = player.act(fields).reshape(chunk.stop - first, -1)

    def _act(self, observations: Array) -> Array:
        if self.spaces.form.agent_reads_problem:
            (player,) = self.players
            return np.concatenate([player.act(problem) for problem in self._problems_now()])
        if "policy" in vars(self):
            return np.asarray(self.policy.predict(observations, deterministic=True)[0], self._dtype)
        batch = len(observations)
        actions = np.empty((batch, self.spaces.acted.size), self._dtype)
        # NumPy keeps the interpreter's lock through small arrays, so a thread gains only on a whole chunk.
        threads = max(min(self.threads, batch // self._chunk), 1)
        run_split(self._decide, batch, threads, observations, actions)
        return actions
