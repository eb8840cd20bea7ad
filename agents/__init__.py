"""Stable-Baselines3 parts for the environments. Needs the extra `agents`."""

from fdcf_gym.support.errors import require_extra as _require_extra

_require_extra("agents", "fdcf_gym.agents")

from fdcf_gym.agents.callback import CompareCallback  # noqa: E402
from fdcf_gym.agents.policy import EquivariantPolicy  # noqa: E402
from fdcf_gym.agents.vec_env import FDCellFreeVecEnv  # noqa: E402

__all__ = ["CompareCallback", "EquivariantPolicy", "FDCellFreeVecEnv"]
