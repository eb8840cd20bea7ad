"""What each UE observes where it is an agent of its own."""

import numpy as np

from fdcf_gym.support.types import Array
from fdcf_gym.tasks.encoding import compress, expand
from fdcf_gym.tasks.spaces import TaskSpaces


def ue_observation_size(spaces: TaskSpaces) -> int:
    return 9 + len(spaces.world.observed())


def ue_observations(spaces: TaskSpaces, observation: Array) -> Array:
    """Each UE's observation (..., U, size), from the power task's observation.

    A UE sees its SNR, and the interference that it hears and causes, summed over the DL and over the UL.
    """
    fields = spaces.observed.split(observation)
    is_dl = np.arange(spaces.scenario.num_ues) < spaces.scenario.num_dl
    inr = expand(fields["inr"]) * ~np.eye(is_dl.size, dtype=bool)
    heard_and_caused = (compress(matrix @ side) for matrix in (inr, inr.mT) for side in (is_dl, ~is_dl))
    spread = np.zeros(fields["snr"].shape)
    spread[..., is_dl] = compress(fields["ap_share"].sum(-1))
    columns = [is_dl, fields["snr"], fields["inr"].diagonal(axis1=-2, axis2=-1), *heard_and_caused]
    columns += [compress(inr.max(-2)), spread, *(fields[name] for name in spaces.world.observed())]
    return np.stack(np.broadcast_arrays(*columns), -1).astype(np.float32)
