"""Old module and class names that users' pickles and Stable-Baselines3 models still refer to."""

import importlib
import sys
from types import ModuleType

_MOVED = {
    "fdcf_gym._cli": "fdcf_gym.cli",  # the `fdcf` script of an editable install
    "fdcf_gym._scenario": "fdcf_gym.scenario.scenario",
    "fdcf_gym._inputs": "fdcf_gym.scenario",
    "fdcf_gym._inputs.gains": "fdcf_gym.inputs.gains",
    "fdcf_gym._inputs.layout": "fdcf_gym.inputs.layout",
    "fdcf_gym._inputs.path_loss": "fdcf_gym.inputs.path_loss",
    "fdcf_gym.envs.wrapped": "fdcf_gym.wrappers.policy",
    "fdcf_gym.envs.game": "fdcf_gym.envs.migration",
    "fdcf_gym.tasks.episode": "fdcf_gym.envs.migration",
    "fdcf_gym.tasks.objectives": "fdcf_gym.model.objective",
    "fdcf_gym.tasks.demand": "fdcf_gym.tasks.schedule.queue_features",
    "fdcf_gym.agents._policy": "fdcf_gym.agents.policy",
    "fdcf_gym.tasks.queue_features": "fdcf_gym.tasks.schedule.queue_features",
    "fdcf_gym.tasks.mode_worth": "fdcf_gym.tasks.modes.worth",
    "fdcf_gym.tasks.large_scale": "fdcf_gym.tasks.powers.large_scale",
    "fdcf_gym.tasks.compact_powers": "fdcf_gym.tasks.powers.compact",
    "fdcf_gym.tasks.compact_pilots": "fdcf_gym.tasks.pilots.compact",
}
for _name in ("channels", "functions", "gains", "layout", "own_objective", "path_loss"):
    _MOVED[f"fdcf_gym.scenario.{_name}"] = f"fdcf_gym.inputs.{_name}"
for _name in ("layers", "link_margin_net", "link_net", "mode_net", "pilot_net", "power_net"):
    _MOVED[f"fdcf_gym.agents.{_name}"] = "fdcf_gym.agents.modules"
for _name in ("link_margin_net", "link_net", "mode_net", "pilot_net", "power_net", "schedule_net"):
    _MOVED[f"fdcf_gym.agents.compiled.{_name}"] = ""  # all its classes are gone
_MOVED["fdcf_gym.agents.compiled"] = "fdcf_gym.agents.networks"
_MOVED["fdcf_gym.agents.compiled.layers"] = "fdcf_gym.agents.networks.layers"
for _name in ("compiled.agent", "link_power_agent"):
    _MOVED[f"fdcf_gym.agents.{_name}"] = "fdcf_gym.agents.networks.agent"
_RENAMED_IN_MOVED = {
    "CompiledAgent": "NumpyAgent",
    "LinkPowerAgent": "NumpyAgent",
    "_Layer": "Layers",
    "_Round": "Layers",
}
for _name in ("heap", "dcc", "greedy"):
    _MOVED[f"fdcf_gym.baselines.pilots.{_name}"] = "fdcf_gym.baselines.pilots.rules"
# Classes that are gone from modules that remain. What a pickle holds of them is not read.
_GONE = {"links": "LinkMargins", "pilots": "PilotScores", "encoding": "FlatParts"}
_RENAMED = {
    ("model.fading_models", "Uncorrelated"): "Rayleigh",
    ("model.fading_models", "Correlated"): "Rayleigh",
    ("model.objective", "PricedSumRate"): "SumRate",
    ("model.consumption", "Upkeep"): "FixedConsumption",
    ("tasks.schedule.queue_features", "DemandReader"): "QueueReader",
}


class Gone:
    """Stands in for a removed class while an old pickle is read."""

    def __init__(self, *fields: object) -> None:
        """Takes a named tuple's fields, and drops them."""


class _Moved(ModuleType):
    """Imports the present module only when a name is asked of it, since that may need torch."""

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # tools that scan sys.modules ask for __file__ and the like
            raise AttributeError(name)
        if not (present := _MOVED[self.__name__]):
            return Gone
        return getattr(importlib.import_module(present), _RENAMED_IN_MOVED.get(name, name))


def register_old_names() -> None:
    for name in _MOVED:
        sys.modules.setdefault(name, _Moved(name))
    for module, name in _GONE.items():
        setattr(sys.modules[f"fdcf_gym.tasks.{module}"], name, Gone)
    for (module, old), new in _RENAMED.items():
        present = importlib.import_module(f"fdcf_gym.{module}")
        setattr(present, old, getattr(present, new))
