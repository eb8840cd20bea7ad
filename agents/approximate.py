"""The statistics of the channel estimates, from the large-scale gains and the pilots, in torch."""

import torch
from torch import Tensor

from fdcf_gym.scenario import Scenario


def estimate_powers(scenario: Scenario, snr: Tensor, on_pilot: Tensor) -> tuple[Tensor, Tensor]:
    """The variances of the estimates and their errors, in the units of the gains `snr` (B, U, M)."""
    if scenario.csi == "perfect":
        return snr, torch.zeros_like(snr)
    phase = torch.tensor(scenario.training_phase, device=snr.device)
    shares_pilot = (
        (on_pilot @ on_pilot.mT) * (phase[:, None] == phase) * (1 - torch.eye(len(phase), device=snr.device))
    )
    disturbance = shares_pilot @ snr + scenario.ul_budget_w / scenario.pilot_energy
    scale = snr / (snr + disturbance)
    return scale * snr, scale * disturbance
