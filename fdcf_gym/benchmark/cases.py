"""The settings that each entry of a comparison plays under: what is swept, and what may differ."""

from collections.abc import Iterable
from typing import NamedTuple

from fdcf_gym.benchmark.sweeps import Sweep, check_same_columns
from fdcf_gym.envs.given import SETTING_NAMES
from fdcf_gym.envs.settings import Settings
from fdcf_gym.inputs.functions import checked_against
from fdcf_gym.scenario.scenario_file import check_setting_name
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Record


def checked_vary(vary: Iterable[str], sweep: Sweep | None) -> tuple[str, ...]:
    if isinstance(vary, str) or not isinstance(vary, Iterable):
        raise UserError(f"vary takes a list of settings' names, such as ['beamforming'], not {vary!r}.")
    names = tuple(map(str, vary))
    for name in names:
        check_setting_name(name, SETTING_NAMES)
        if sweep and name in sweep.settings:
            raise UserError(f"{name} is in both sweep and vary. Leave one out.")
        if name in ("layout", "gains", "channels", "radio_map", "routes"):
            raise UserError(
                f"{name} cannot be varied, since all rows of a table play the same drops. "
                f"Use sweep={{{name!r}: [...]}}."
            )
    return names


def identity(settings: Settings) -> Record:
    """The task and every setting but the view, with checksums for arrays and functions."""
    return {"task": settings.task.name} | settings.record() | settings.digests() | {"view": None}


def _network(settings: Settings) -> Record:
    """The settings that the entries of a comparison must share: all but the view and the rules."""
    values = identity(settings)
    if "beamforming" in settings.scenario.functions:
        values["beamforming"] = "a function"  # functions are compared by their beams, not their names
    return {name: value for name, value in values.items() if name not in settings.rules}


class Case(NamedTuple):
    """A comparison at one value of its sweep, or the whole of one that has no sweep."""

    shared: Settings  # the comparison's settings, with `changes` applied
    changes: Record  # the swept settings
    vary: tuple[str, ...]  # the settings in which an entry's environment may differ

    def _other_functions(self, settings: Settings) -> set[str]:
        """The names of the settings for which the entry and the comparison have different functions."""
        of_entry, shared = settings.scenario.functions, self.shared.scenario.functions
        both = of_entry.keys() & shared.keys()
        return {name for name in both if of_entry[name].function != shared[name].function}

    def played(self, settings: Settings) -> Settings:
        """An entry's settings at this value of the sweep.

        Its functions are checked to return what the comparison's do, unless `vary` names them.
        """
        settings = settings.swept(**self.changes)
        own, shared = settings.scenario.functions, self.shared.scenario.functions
        unvaried = self._other_functions(settings) - set(self.vary)
        checked = {name: checked_against(name, own[name], shared[name]) for name in unvaried}
        return settings.changed(**checked) if checked else settings

    def varied(self, label: str, settings: Settings) -> Record:
        """The values in which an entry's swept settings differ. Raises for one that `vary` does not name."""
        of_entry, shared = _network(settings), _network(self.shared)
        changed = [name for name in of_entry if of_entry[name] != shared.get(name)]
        if "task" not in changed and self.vary:
            check_same_columns([settings, self.shared])
        if refused := [name for name in changed if name not in self.vary]:
            hint = "" if "task" in refused else f" If it is meant to, add vary={[*self.vary, *refused]}."
            raise UserError(
                f"The environment of {label!r} differs in {', '.join(refused)}, so its reward could not be "
                "compared with the others'. It may differ only in view, wrappers and rules: put its wrappers "
                f"around an environment with the comparison's settings.{hint}"
            )
        differing = {*changed, *self._other_functions(settings)}
        return {name: settings.record()[name] for name in self.vary if name in differing}
