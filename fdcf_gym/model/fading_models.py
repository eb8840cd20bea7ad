"""The fading models: how a block's draws become its channels, and which estimator suits them."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fdcf_gym.model.drop import Drop
from fdcf_gym.model.fading import split_draws
from fdcf_gym.model.traffic import silenced
from fdcf_gym.model.training import (
    Estimator,
    Make,
    ap_estimator,
    cci_estimator,
    correlated_estimator,
    mmse_estimator,
)
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

Tuned = Mapping[Make, Make]  # from a function that makes an estimator to an engine's faster copy


class Rayleigh:
    """Rayleigh fading, which has a covariance over each AP's antennas if the drop holds one."""

    is_drawn: ClassVar[bool] = True  # whether the random draws alone make its channels

    def estimators(
        self, scenario: Scenario, drop: Mapping[str, Any], pilots: Array, served: Array | None, tuned: Tuned
    ) -> tuple[Estimator, Estimator]:
        """The channel estimators of the APs and of the DL UEs, for the arrays of one drop or of a batch.

        UEs that are not `served` send no pilot, and nobody estimates their channels.
        """
        gains = drop["beta"], drop["beta_cci"]
        statistics, beta_cci = gains if served is None else silenced(scenario, *gains, served)
        make: Make = mmse_estimator
        at_ues = cci_estimator(scenario, beta_cci, pilots, tuned.get(make, make))
        if (cov := drop.get("cov")) is not None:
            statistics, make = (
                cov if served is None else cov * served[..., None, None, None],
                correlated_estimator,
            )
        return ap_estimator(scenario, statistics, pilots, tuned.get(make, make)), at_ues

    def replace_draws(self, scenario: Scenario, drop: Drop, block: int, draws: Array) -> None:
        """Overwrite a block's flat draws with any channels that are not random. Rayleigh fading has none."""


class Given:
    """The user's own blocks of channels, played in a cycle. They are estimated as correlated fading."""

    is_drawn: ClassVar[bool] = False

    def estimators(
        self, scenario: Scenario, drop: Mapping[str, Any], pilots: Array, served: Array | None, tuned: Tuned
    ) -> tuple[Estimator, Estimator]:
        """Estimators whose amplitudes are 1, or 0 for a silent UE, since the draws are the channels."""
        at_aps, at_ues = Rayleigh().estimators(scenario, drop, pilots, served, tuned)
        is_heard = at_aps.amplitude.any((-2, -1), keepdims=True)
        identity = is_heard * np.eye(at_aps.amplitude.shape[-1], dtype=complex)
        return at_aps._replace(amplitude=identity), at_ues._replace(amplitude=np.sign(at_ues.amplitude))

    def replace_draws(self, scenario: Scenario, drop: Drop, block: int, draws: Array) -> None:
        assert drop.channels is not None
        parts = split_draws(scenario, draws)
        index = (drop.channels["start"] + block) % len(drop.channels["h"])
        parts.links[:], parts.cci[:] = drop.channels["h"][index], drop.channels["g_cci"][index].T


def fading_of(drop: Mapping[str, Any]) -> Rayleigh | Given:
    """The fading model of a drop or a batch, chosen by the arrays that it holds and not by the scenario.

    So a search can draw blocks from given statistics.
    """
    return Rayleigh() if drop.get("channels") is None else Given()
