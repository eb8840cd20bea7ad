"""Stable-Baselines3 parts for the environments. Needs the extra `agents`."""

from fdcf_gym._errors import require_extra as _require_extra

_require_extra("agents", "fdcf_gym.agents")

from fdcf_gym.agents._policy import EquivariantPolicy  # noqa: E402
from fdcf_gym.agents._vec_env import FDCellFreeVecEnv  # noqa: E402

__all__ = ["EquivariantPolicy", "FDCellFreeVecEnv"]
