"""Full-duplex cell-free massive MIMO as Gymnasium environments. Importing registers their ids.

The names in `__all__`, here and in `fdcf_gym.agents`, are the public interface.
"""

from pathlib import Path as _Path
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

import gymnasium as _gymnasium

# In a checkout, baselines/ and agents/ lie beside this package; an install puts them inside it.
_root = _Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "baselines" / "powers" / "zf_ia.py").is_file():
    __path__.append(str(_root))

from fdcf_gym.model.block import power_problem  # noqa: E402
from fdcf_gym.model.pilots import heap_pilots  # noqa: E402
from fdcf_gym.model.rates import PowerProblem  # noqa: E402
from fdcf_gym.old_names import register_old_names as _register_old_names  # noqa: E402
from fdcf_gym.scenario import Scenario  # noqa: E402
from fdcf_gym.support.errors import require_extra as _require_extra  # noqa: E402
from fdcf_gym.support.machine import VERSION as _VERSION  # noqa: E402
from fdcf_gym.tasks.table import TASKS as _TASKS  # noqa: E402
from fdcf_gym.wrappers.policy import make_policy  # noqa: E402

__version__ = _VERSION
__all__ = [
    "PowerProblem",
    "Scenario",
    "compare",
    "heap_pilots",
    "make_policy",
    "parallel_env",
    "power_problem",
]


if _TYPE_CHECKING:
    from fdcf_gym.benchmark.compare import compare


def __getattr__(name: str) -> object:
    if name != "compare":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from fdcf_gym.benchmark.compare import compare  # it loads SciPy's statistics and joblib

    return compare


def parallel_env(*, reward: str = "shared", **settings: _Any) -> _Any:
    """The power task as a PettingZoo `ParallelEnv`, with one agent for each UE.

    `reward` is "shared" or "own"; the other keywords are those of `gym.make`.
    """
    _require_extra("multiagent", "fdcf_gym.parallel_env")
    from fdcf_gym.envs.multi_agent import FDCellFreeParallelEnv

    return FDCellFreeParallelEnv(reward, **settings)


_register_old_names()
for _task in _TASKS.values():
    _gymnasium.register(
        _task.env_id,
        entry_point="fdcf_gym.envs.single:FDCellFreeEnv",
        vector_entry_point="fdcf_gym.envs.vector:FDCellFreeVectorEnv",
        kwargs={"task": _task.name},
    )
