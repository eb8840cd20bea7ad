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

from fdcf_gym.inputs.local_function import local_beams  # noqa: E402
from fdcf_gym.model.block import beams, power_problem  # noqa: E402
from fdcf_gym.model.link_problem import LinkPowerProblem  # noqa: E402
from fdcf_gym.model.pilots import heap_pilots  # noqa: E402
from fdcf_gym.model.rates import PowerProblem  # noqa: E402
from fdcf_gym.old_names import register_old_names as _register_old_names  # noqa: E402
from fdcf_gym.policies.solve import solve  # noqa: E402
from fdcf_gym.scenario import Scenario  # noqa: E402
from fdcf_gym.support.errors import require_extra as _require_extra  # noqa: E402
from fdcf_gym.support.machine import VERSION as _VERSION  # noqa: E402
from fdcf_gym.tasks.table import TASKS as _TASKS  # noqa: E402
from fdcf_gym.wrappers.policy import make_policy  # noqa: E402

__version__ = _VERSION
__all__ = [
    "LinkPowerProblem",
    "PowerProblem",
    "Scenario",
    "beams",
    "challenges",
    "compare",
    "heap_pilots",
    "local_beams",
    "make_policy",
    "parallel_env",
    "power_problem",
    "solve",
]


if _TYPE_CHECKING:
    from fdcf_gym.benchmark.challenges import challenges
    from fdcf_gym.benchmark.compare import compare


def __getattr__(name: str) -> object:
    if name not in ("challenges", "compare"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    # These load SciPy's statistics and joblib.
    from fdcf_gym.benchmark.challenges import challenges
    from fdcf_gym.benchmark.compare import compare

    return compare if name == "compare" else challenges


def parallel_env(*, reward: str = "shared", **settings: _Any) -> _Any:
    """A PettingZoo `ParallelEnv` with one agent for each UE, or with `task="link-power"` for each AP.

    The UEs are `dl_0`, ..., `ul_0`, ..., and each gives its one entry of the power action, or with
    `task="cluster"` its move. The APs are `ap_0`, `ap_1`, ..., and each gives the K entries of its links. An
    agent observes a short vector.

    Args:
        reward: "shared" gives each agent the network's reward. "own" gives a UE its own term of that, and an
            AP what the network would lose if that AP sent nothing. In the task "cluster", it gives a DL UE
            what the network would lose if that UE had no AP.
        **settings: those of `gym.make`, but for `view`.

    Returns:
        The environment. Its `state()` is the single-agent observation, for a central critic.

    Raises:
        ValueError: with traffic, or for `reward="own"` with an objective function.
        ImportError: without the extra `multiagent`.

    Example:
        >>> observations, _ = fdcf_gym.parallel_env(reward="own").reset(seed=0)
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
