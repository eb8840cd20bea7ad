"""Helpers that let one formula serve NumPy arrays and torch tensors alike, without importing torch."""

import sys
from typing import Any

import numpy as np

from fdcf_gym.support.errors import UserError


def library_of(array: object) -> Any:
    """The module `torch` for a tensor, and else `numpy`."""
    torch = sys.modules.get("torch")
    return torch if torch and isinstance(array, torch.Tensor) else np


def like(model: Any, values: Any) -> Any:
    """Real `values` as an array, or as a tensor of `model`'s precision and device that keeps its gradient."""
    if (library := library_of(model)) is np:
        if getattr(values, "requires_grad", False):
            raise UserError("This problem holds NumPy arrays. For gradients, use problem.to_torch().")
        return np.asarray(values, float)
    return library.as_tensor(values, dtype=model.real.dtype, device=model.device)


def safe_root(values: Any) -> Any:
    """The square root, whose gradient at 0 is taken as 0 and not as infinite."""
    if (library := library_of(values)) is np:
        return np.sqrt(values)
    return library.sqrt(library.where(values > 0, values, 1.0)) * (values > 0)
