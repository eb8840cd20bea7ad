"""Warnings about a network that can be played, but is probably not the one that was meant."""

import numpy as np

from fdcf_gym.inputs.gains import Gains
from fdcf_gym.inputs.layout import Layout, bounding_box
from fdcf_gym.support.errors import warn

_METRE_AWAY_GAIN = 1e-4  # about that of free space, at 2.4 GHz
_REAL_NOISE_DBM = -50.0  # above this, the noise is normalised too, and such gains are meant
_OFF_CENTRE = 0.35  # of the site's diagonal: 0.5 at a corner, and just over this at a square's edge
_HARMLESS_SHIFT = 0.1  # of the disc's radius


def warn_if_over_noise(gains: Gains, noise_dbm: float) -> None:
    """Warn of gains so large that they seem to be divided by the noise power."""
    best = np.concatenate([gains.arrays[name].max(-1).ravel() for name in ("beta_dl", "beta_ul")])
    if (typical := np.median(best)) > _METRE_AWAY_GAIN and noise_dbm < _REAL_NOISE_DBM:
        warn(
            f"{gains.name}: a typical UE's best gain is {10 * np.log10(typical):.0f} dB, as if it stood "
            "within a metre of an AP. If these gains are divided by the noise power, multiply them by it."
        )


def warn_if_transposed(gains: Gains) -> None:
    """Warn of gains that seem to have a row for each AP, and not for each UE."""
    num_aps, *ues = (gains.counts[name] for name in ("num_aps", "num_dl", "num_ul"))
    # Unequal directions would not have agreed in shape, and nor would the gains between UEs or APs.
    alike = len(set(ues) - {0}) == 1
    is_confirmed = gains.given().keys() & {"beta_cci", "beta_ap", "cov_dl", "cov_ul"}
    if max(ues) > num_aps and alike and not is_confirmed:
        warn(
            f"{gains.name} is read as {max(ues)} UEs a direction and only {num_aps} APs. If it has a row for "
            f"each AP, transpose it. If it is right, set num_aps={num_aps} to say so."
        )


def warn_if_off_centre(layout: Layout, radius_m: float) -> None:
    """Warn if a layout lies away from (0, 0), around which the nodes that it lacks are dropped."""
    centre, diagonal_m = bounding_box(np.concatenate(list(layout.positions.values())))
    if diagonal_m and abs(centre) > max(_OFF_CENTRE * diagonal_m, _HARMLESS_SHIFT * radius_m):
        warn(
            f"{layout.name}: its nodes lie around ({centre.real:.0f}, {centre.imag:.0f}) m, but the others "
            "are dropped around (0, 0). Subtract that centre from the positions."
        )
