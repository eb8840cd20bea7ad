"""`model.drop`'s default gains, `model.training`'s estimators and `model.pilots`' heap, for a batch."""

import math

import numpy as np

from fdcf_gym.engine.kernels.elementary import exp
from fdcf_gym.model.drop import FAR_M, GAIN_AT_1_M, NEAR_M, SHADOWED_BEYOND_M
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array


@compiled
def _gains_from(at: complex, others: Array, shadow: Array, law: tuple[float, float], out: Array) -> None:
    """Fill `out` with the large-scale gains from the position `at` to the first positions in `others`."""
    shadow_nats, period_m = law
    for i in range(out.size):
        across, up = abs(others[i].real - at.real), abs(others[i].imag - at.imag)
        square = min(across, period_m - across) ** 2 + min(up, period_m - up) ** 2
        far_m = math.sqrt(max(square, FAR_M**2))
        shadowing = exp(shadow_nats * shadow[i] if square > SHADOWED_BEYOND_M**2 else 0.0)
        out[i] = GAIN_AT_1_M * shadowing / (max(square, NEAR_M**2) * far_m * math.sqrt(far_m))


@compiled
def fill_gains(
    start: int, stop: int, position: Array, normals: Array, law: tuple[float, float], gains: tuple[Array, ...]
) -> None:
    """Fill the `gains` (`beta`, `beta_cci`, `beta_ap`) of a slice of the batch. `beta_ap` may be empty.

    `position` and `normals` are in the order in which `draw_drop` draws them. `law` is the shadowing's
    deviation in nats, and the side of a square that wraps, or else infinity.
    """
    beta, beta_cci, beta_ap = gains
    (_, num_ues, num_aps), num_dl = beta.shape, beta_cci.shape[1]
    for env in range(start, stop):
        nodes, used = position[env], 0
        for row in range(num_ues + num_dl + beta_ap.shape[1]):
            if row < num_ues:
                node, first, out = num_aps + row, 0, beta[env, row]
            elif row < num_ues + num_dl:
                node, first, out = num_aps + row - num_ues, num_aps + num_dl, beta_cci[env, row - num_ues]
            else:
                node = row - num_ues - num_dl
                first, out = node + 1, beta_ap[env, node][node + 1 :]
            _gains_from(nodes[node], nodes[first:], normals[env][used:], law, out)
            used += out.size
        for m in range(beta_ap.shape[1]):
            beta_ap[env, m, m] = 0.0
            for other in range(m):
                beta_ap[env, m, other] = beta_ap[env, other, m]


@compiled
def age_shadows(fresh: Array, shadow: Array, shadow_cci: Array, memory: tuple[float, float]) -> None:
    """Turn `fresh` normals into the next block's shadowing, as `model.mobility.move` does."""
    for env in range(len(fresh)):
        used = 0
        for part in range(2):
            old, kept = shadow_cci[env] if part else shadow[env], memory[part]
            innovation = math.sqrt(1 - kept * kept)
            for j in range(old.shape[0]):
                row = fresh[env][used:]
                for m in range(old.shape[1]):
                    row[m] = kept * old[j, m] + innovation * row[m]
                used += old.shape[1]


@compiled
def fill_estimator(beta: Array, slots: Array, noise_w: float, energy: float, out: Array) -> None:
    """`model.training.mmse_estimator`. `out` (3, batch, senders, receivers) gets amplitude, weight, error."""
    batch, senders, receivers = beta.shape
    for env in range(batch):
        for j in range(senders):
            gain, amplitude, weight, error = beta[env, j], out[0, env, j], out[1, env, j], out[2, env, j]
            for m in range(receivers):
                amplitude[m], error[m] = math.sqrt(gain[m]), noise_w / energy
            for other in range(senders):
                if other != j and slots[env, other] == slots[env, j]:
                    other_gain = beta[env, other]
                    for m in range(receivers):
                        error[m] += other_gain[m]
            for m in range(receivers):
                share = gain[m] / (gain[m] + error[m])
                weight[m], error[m] = share / math.sqrt(energy), share * error[m]


@compiled
def heap_pilots(weights: Array, heaviest_first: Array, phase: Array, num_pilots: int) -> Array:
    """The paper's Algorithm 1, (batch, U). A scan of the pilots replaces the heap, and breaks ties alike."""
    pilots, load = np.empty(weights.shape, np.int64), np.empty((2, num_pilots))
    for env in range(len(weights)):
        index = 0
        for ue in range(phase.size):
            index = index + 1 if ue and phase[ue] == phase[ue - 1] else 0
            pilots[env, ue] = index
            if index < num_pilots:
                load[phase[ue], index] = weights[env, ue]
        for ue in heaviest_first[env]:
            if pilots[env, ue] >= num_pilots:
                loads, best = load[phase[ue]], 0
                for pilot in range(num_pilots):
                    best = pilot if loads[pilot] < loads[best] else best
                pilots[env, ue] = best
                loads[best] += weights[env, ue]
    return pilots
