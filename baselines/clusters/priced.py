"""The policies `priced` and `foresight`, which give the planner a forecast and its constants."""

import math
from functools import cached_property

import numpy as np

from fdcf_gym.baselines.clusters.forecasts import Forecast, expected_gains, last_gains, true_gains
from fdcf_gym.baselines.clusters.planner import CLAIMS, Constants, plan
from fdcf_gym.policies.access import from_each
from fdcf_gym.policies.base import Baseline
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import RATE_PER_UNIT
from fdcf_gym.tasks.link_powers import LINK_POWERS

# Tuned on drops with seeds under 100, which no evaluation uses.
_STEPS_AHEAD = 4
_HARM, _HARM_WHERE_POWERS_ADAPT = 0.85, 0.5
_DOUBT, _LEAST_DOUBT_DB = 0.75, 0.5  # the first is for each dB of a step's new shadowing
# A UE that moves under this share of `shadowing_distance_m` in a step keeps its cluster beyond the forecast.
_SLOW, _MOST_LAST_STEPS = 0.1, 10


class Priced(Baseline):
    """Each UE in turn takes the cluster that is worth most over the next steps, less handovers and harm.

    A subclass may give other `forecasts` and `constants`.
    """

    follows, on_learning_curve = ("sum", "min", "fair"), True

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        if scenario.beamformer.is_local:
            return ""
        return (
            "predicts the rates of local beams. Set beamforming='local-mr' and bound='hardening', or use "
            "'strongest'."
        )

    @cached_property
    def steps_ahead(self) -> int:
        """How many steps a forecast holds. Where handovers are free, only the coming one matters."""
        scenario = self.scenario
        return _STEPS_AHEAD if scenario.ues_move and scenario.handover_s + scenario.handover_ap_s else 1

    @cached_property
    def power_rule(self) -> str:
        """The name of the rule that will set the link powers, or "" if there is none."""
        settings = from_each(self._env, "settings")[0]
        rule = settings.rules.get(LINK_POWERS.rule)
        return rule.name if rule and settings.task.power_decision is LINK_POWERS else ""

    def forecasts(self, knowledge: list[Arrays]) -> list[Forecast]:
        """A forecast for each network."""
        scenario = self.scenario
        # The path-loss law tells how the gains will change only where it gives them, and UEs go straight on.
        follows_law = scenario.ues_move and not (scenario.radio_map or scenario.routes)
        forecast = expected_gains if follows_law and knowledge[0]["ap_xy"].any() else last_gains
        return [forecast(self.scenario, known, self.steps_ahead) for known in knowledge]

    def constants(self, known: Arrays) -> Constants:
        """The planner's constants for one network."""
        scenario = self.scenario
        harm = _HARM if self.power_rule in CLAIMS else _HARM_WHERE_POWERS_ADAPT
        if not scenario.ues_move:
            return Constants(harm=harm, doubt_db=_LEAST_DOUBT_DB)
        speeds_mps = np.linalg.norm(np.concatenate([known["dl_velocity"], known["ul_velocity"]]), axis=1)
        moved = max(speeds_mps.mean() * scenario.step_s / scenario.shadowing_distance_m, 1e-9)
        new_shadowing_db = scenario.shadowing_db * math.sqrt(1 - math.exp(-2 * moved))
        return Constants(
            last_steps=min(max(_SLOW / moved, 1), _MOST_LAST_STEPS),
            harm=harm,
            doubt_db=max(_DOUBT * new_shadowing_db, _LEAST_DOUBT_DB),
        )

    def choose(self, fields: Arrays) -> Array:
        knowledge = self._knowledge()
        for env, known in enumerate(knowledge if "mean_rate" in fields else ()):
            known["mean_rate"] = RATE_PER_UNIT * fields["mean_rate"][env].astype(float)
            known["blocks_before"] = np.round(fields["progress"][env, 0] * self.spaces.episode_blocks)
        return np.array(
            [
                plan(self.scenario, known, forecast, self.power_rule, self.constants(known))
                for known, forecast in zip(knowledge, self.forecasts(knowledge), strict=True)
            ]
        )


class Foresight(Priced):
    """`priced`, told the coming steps' true gains, which no real policy has. It is no upper bound."""

    sees_future, on_learning_curve = True, False

    def forecasts(self, knowledge: list[Arrays]) -> list[Forecast]:
        networks = [runner.network for runner in from_each(self._env, "runner")]
        return [
            true_gains(self.scenario, drop, network.block, self.steps_ahead)
            for network in networks
            for drop in network.drops
        ]

    def constants(self, known: Arrays) -> Constants:
        return super().constants(known)._replace(doubt_db=_LEAST_DOUBT_DB)
