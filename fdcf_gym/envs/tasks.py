"""What an action means in each task."""

import numpy as np

from fdcf_gym.engine.network import Network
from fdcf_gym.envs.game import Game, Step
from fdcf_gym.envs.rules import Rule
from fdcf_gym.envs.settings import Settings
from fdcf_gym.model.association import link_margins, links_on
from fdcf_gym.model.fading import draws_per_block
from fdcf_gym.model.pilots import strongest_first
from fdcf_gym.support.errors import UserError, check_choice
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.spaces import TaskSpaces, compress

MAX_BATCH_BYTES = 8 * 2**30
UNASSIGNED = -1


class PowerGame(Game):
    def __init__(self, settings: Settings, network: Network) -> None:
        super().__init__(settings, network)
        self._pilot_rule = Rule(self, "pilot", settings.pilot_rule)

    def _start(self) -> None:
        self.network.set_pilots(self._pilot_rule.act())
        self.network.sound()

    def _act(self, action: Array) -> Step:
        return self._next_block(*self._play(action))

    def _next_block(self, reward: Array, info: Arrays, pilots: Array | None = None) -> Step:
        # Also after the last block: a truncated episode's final observation is bootstrapped from.
        self.network.advance(pilots)
        self.network.sound()
        truncated = self.network.block >= self.settings.episode_blocks
        return Step(self.observe(self.spaces), reward, False, truncated, info)


class AssociationGame(PowerGame):
    """Also the joint task, whose action goes on to score the pilots."""

    def _task_parts(self) -> Arrays:
        self._margins = link_margins(self.scenario, self.network.link_ratios())
        return {"link_margin": self._margins}

    def _act(self, action: Array) -> Step:
        parts = self.spaces.acted.split(np.clip(action, -1, 1))
        reward, info = self._play(parts["power"], links_on(self._margins, parts["links"]))
        pilots = parts["pilot_scores"].argmax(-1) if "pilot_scores" in parts else None
        return self._next_block(reward, info, pilots)


class PilotGame(Game):
    def __init__(self, settings: Settings, network: Network) -> None:
        super().__init__(settings, network)
        self._power_rule = Rule(self, "power", settings.power_rule)

    def _start(self) -> None:
        self._pilots = np.full((self.batch, self.scenario.num_ues), UNASSIGNED)

    def pilots_so_far(self) -> Array:
        return self._pilots

    def _act(self, action: Array) -> Step:
        self.network.set_pilots(action)
        self.network.sound()
        reward, info = self._play(self._power_rule.act())
        return Step(self.observe(self.spaces), reward, True, False, info)


class SequentialPilotGame(PilotGame):
    def _start(self) -> None:
        super()._start()
        self._order = strongest_first(self.scenario, self.network.beta)
        self._turn = 0

    def _task_parts(self) -> Arrays:
        scenario, snr = self.scenario, self.spaces.gain_scale * self.network.beta
        on_pilot = self._pilots[..., None] == np.arange(scenario.num_pilots)
        next_ue = np.zeros(self._order.shape)
        np.put_along_axis(next_ue, self._order[:, self._turn : self._turn + 1], 1, axis=1)
        phase = scenario.training_phase
        rivals = on_pilot & (phase == (next_ue @ phase)[:, None])[..., None]
        return {
            "pilots": on_pilot,
            "next_ue": next_ue,
            "next_gain": compress(next_ue[:, None] @ snr),
            "pilot_gain": compress(rivals.mT.astype(float) @ snr),
        }

    def _act(self, action: Array) -> Step:
        self._pilots[np.arange(self.batch), self._order[:, self._turn]] = action
        self._turn += 1
        if self._turn == self.scenario.num_ues:
            return super()._act(self._pilots)
        info = {"pilots": self._pilots.copy()}
        return Step(self.observe(self.spaces), np.zeros(self.batch), False, False, info)

    def knowledge(self, env: int) -> Arrays:
        return super().knowledge(env) | {"pilots": self._pilots[env].copy()}


_GAMES: dict[str, type[Game]] = {
    "power": PowerGame,
    "association": AssociationGame,
    "joint": AssociationGame,
    "pilot": PilotGame,
    "pilot-sequential": SequentialPilotGame,
}


def _check_memory(settings: Settings, batch: int) -> None:
    scenario = settings.scenario
    ues, aps, antennas = scenario.num_ues, scenario.num_aps, scenario.num_antennas
    observed = TaskSpaces(settings.task, scenario, 1).observed.size
    # Held arrays and a reset's temporaries, in bytes, rounded up.
    each = 16 * antennas**2 + 24 * aps**2 + 32 * draws_per_block(scenario) + 64 * ues * antennas
    each += 96 * ues * aps + 64 * ues**2 + 32 * observed + 8192
    if batch * each > MAX_BATCH_BYTES:
        raise UserError(
            f"{batch:,} environments of this size need about {batch * each / 2**30:,.1f} GiB of memory, over "
            f"the limit of {MAX_BATCH_BYTES // 2**30} GiB. Use num_envs={MAX_BATCH_BYTES // each} or fewer."
        )


def make_game(settings: Settings, batch: int = 1, threads: int = 1, engine: str = "compiled") -> Game:
    check_choice("engine", engine, ("compiled", "reference"))
    _check_memory(settings, batch)
    if engine == "reference":
        return _GAMES[settings.task](settings, Network(settings.scenario, batch))
    from fdcf_gym.engine.compiled import CompiledNetwork

    return _GAMES[settings.task](settings, CompiledNetwork(settings.scenario, batch, threads))
