"""Stable-Baselines3 parts for the environments. They need the extra `agents`, and load on first use."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from fdcf_gym.support.errors import require_extra as _require_extra

__all__ = ["CompareCallback", "EquivariantPolicy", "FDCellFreeVecEnv", "SharedVecEnv"]
_MODULES = {
    "CompareCallback": "callback",
    "EquivariantPolicy": "policy",
    "FDCellFreeVecEnv": "vec_env",
    "SharedVecEnv": "shared_vec_env",
}

if _TYPE_CHECKING:
    from fdcf_gym.agents.callback import CompareCallback
    from fdcf_gym.agents.policy import EquivariantPolicy
    from fdcf_gym.agents.shared_vec_env import SharedVecEnv
    from fdcf_gym.agents.vec_env import FDCellFreeVecEnv


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_extra("agents", __name__)
    return getattr(_import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
