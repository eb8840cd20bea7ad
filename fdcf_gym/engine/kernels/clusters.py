"""`model.clusters.slot_aps`, with no sorting of all APs."""

from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array


@compiled
def fill_slots(heard: Array, clusters: Array, aps: Array, gains: Array) -> None:
    """Fill the slots' `aps` and `gains` (batch, U, 2S), which must start as 0 and as -1."""
    (batch, num_ues, num_aps), size = heard.shape, aps.shape[2] // 2
    for env in range(batch):
        for ue in range(num_ues):
            for m in range(num_aps):
                gain, first = heard[env, ue, m], 0 if clusters[env, ue, m] else size
                slot = first + size - 1
                if gain <= gains[env, ue, slot] or (first and gain == 0):
                    continue
                while slot > first and gain > gains[env, ue, slot - 1]:
                    aps[env, ue, slot], gains[env, ue, slot] = (
                        aps[env, ue, slot - 1],
                        gains[env, ue, slot - 1],
                    )
                    slot -= 1
                aps[env, ue, slot], gains[env, ue, slot] = m, gain
