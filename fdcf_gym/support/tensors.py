"""What lets one formula serve NumPy arrays and torch tensors alike, without importing torch."""

import sys
from typing import Any

import numpy as np


def library_of(array: object) -> Any:
    """The module `torch` for a tensor, and else `numpy`."""
    torch = sys.modules.get("torch")
    return torch if torch and isinstance(array, torch.Tensor) else np


def like(model: Any, values: Any) -> Any:
    """Real `values` as an array, or as a tensor of `model`'s precision and device that keeps its gradient."""
    if (library := library_of(model)) is np:
        return np.asarray(values, float)
    return library.as_tensor(values, dtype=model.real.dtype, device=model.device)
