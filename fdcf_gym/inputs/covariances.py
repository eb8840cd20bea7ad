"""The checks of a user's covariances, one matrix (n, n) for each link between a UE and an AP."""

import numpy as np

from fdcf_gym.inputs.arrays import LEAST_GAIN, refuse_first
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array

# As shares of the sum of a matrix's diagonal.
_SINGLE_ROUNDING = 1e-5
_DOUBLE_ROUNDING = 1e-13


def mean_variance(covariances: Array) -> Array:
    """The mean of the diagonal of each matrix in (..., n, n). For a channel's, that is the link's gain."""
    return np.asarray(np.trace(covariances.real, axis1=-2, axis2=-1) / covariances.shape[-1])


def _hermitian_part(matrices: Array) -> Array:
    # Adding 0 turns -0.0 into 0.0, which would give another checksum.
    return np.asarray((matrices + matrices.conj().mT) / 2 + 0j)


def _textbook_advice(shape: tuple[int, ...]) -> str:
    """Advice on reordering the axes, if the shape looks like the textbook's (n, n, M, K)."""
    if len(shape) not in (4, 5) or shape[0] != shape[1]:
        return ""
    order = (*range(len(shape) - 1, 1, -1), 0, 1)
    return (
        f" If its axes are in the textbook's order (n, n, M, K), use R.transpose{order}, or in MATLAB "
        f"permute(R, [{' '.join(str(axis + 1) for axis in order)}])."
    )


def checked_covariances(place: str, covariances: Array) -> Array:
    """The covariances as a stack (drops, UEs, M, n, n), exactly Hermitian and positive semidefinite.

    Only rounding errors are repaired. Checking the result again leaves it as it is.
    """
    advice = _textbook_advice(covariances.shape)
    if covariances.ndim not in (4, 5) or covariances.shape[-1] != covariances.shape[-2]:
        raise UserError(
            f"{place} has shape {covariances.shape}, but must be (UEs, M, n, n) for M APs of n antennas, "
            f"or a stack of those with the drops first.{advice}"
        )
    cause = "Covariances must be finite; give 0 for a blocked link."
    refuse_first(place, ~np.isfinite(covariances), covariances, cause)
    matrices = np.array(covariances, complex, order="C")
    scale = np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)).sum(-1)
    hermitian = _hermitian_part(matrices)
    least = np.linalg.eigvalsh(hermitian)[..., 0]
    asymmetry = np.abs(matrices - hermitian).max((-2, -1))
    for excess, fault in (
        (asymmetry, "does not equal its conjugate transpose (is not Hermitian)"),
        (-least, "has a negative eigenvalue (is not positive semidefinite)"),
    ):
        if len(wrong := np.argwhere(excess > _SINGLE_ROUNDING * scale + LEAST_GAIN)):
            raise UserError(
                f"{place}{wrong[0].tolist()} {fault}. A covariance is the mean of "
                f"np.outer(h, h.conj()), in linear units and not in dB.{advice}"
            )
    is_rounded = least < -_DOUBLE_ROUNDING * scale
    values, vectors = np.linalg.eigh(hermitian[is_rounded])
    hermitian[is_rounded] = _hermitian_part((vectors * np.maximum(values, 0)[:, None]) @ vectors.conj().mT)
    hermitian[mean_variance(hermitian) < LEAST_GAIN] = 0
    return hermitian.reshape(-1, *covariances.shape[-4:])
