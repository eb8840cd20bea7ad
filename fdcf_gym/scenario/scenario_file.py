"""`--scenario FILE`: settings in TOML, with paths relative to the file."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path

from fdcf_gym.inputs.site_list import KINDS
from fdcf_gym.inputs.text import read_text
from fdcf_gym.support.errors import UnexpectedKeywordError, UserError, check_choice, checked_choice, warn
from fdcf_gym.support.files import check_format
from fdcf_gym.support.imports import is_import_name
from fdcf_gym.support.types import Record

SCENARIO_FORMAT = 1
_PATHS = ("layout", "gains", "channels", "radio_map", "routes")


def check_setting_name(name: str, names: Collection[str]) -> None:
    """Refuse an unknown name. Other libraries' keywords get their own advice."""
    if name == "frameskip":  # TorchRL's GymEnv looks for these very words
        raise UnexpectedKeywordError(
            "Got an unexpected keyword argument 'frameskip'. Leave it out, and repeat actions in a wrapper."
        )
    if name == "max_episode_steps":
        raise UserError("max_episode_steps is not a setting. Set an episode's length with episode_blocks.")
    if name == "disable_env_checker":
        raise UserError("disable_env_checker is for gym.make alone, and no checker runs here. Leave it out.")
    check_choice("setting", name, names)


def _line_of(key: str, text: str) -> str:
    """ ", line N" for a message about this key of a TOML text, or nothing if the key is not found."""
    match = re.search(rf"^[ \t\[\"']*{re.escape(key)}\b", text, re.MULTILINE)
    return f", line {text.count(chr(10), 0, match.start()) + 1}" if match else ""


def _beside(path: Path, named: str) -> Path:
    """A path that the file at `path` names, taken relative to that file's folder."""
    return path.parent / Path(named.replace("\\", "/")).expanduser()


def _check_kinds(table: Record, names: Collection[str]) -> None:
    for key in table:
        if key.strip().lower() in names:
            raise UserError(f"{key} falls within the table [layout]. Move it above that line.")
        check_choice("kind in layout", key.strip().lower(), KINDS)


def find_scenario_file(path_or_name: Path) -> Path:
    """The file itself if it exists, or else the package's scenario of that name."""
    if path_or_name.exists() or path_or_name.suffix or len(path_or_name.parts) != 1:
        return path_or_name
    shipped = {path.stem: path for path in sorted(Path(__file__).with_name("named").glob("*.toml"))}
    try:
        return shipped[checked_choice("scenario", path_or_name.name, shipped)]
    except UserError as error:
        raise UserError(f"{error} There is no file or folder of that name either.") from None


def read_scenario_file(path: Path, names: Collection[str], reserved: Collection[str]) -> Record:
    """The settings by name. A rule that is not among the `reserved` policy names may be a path."""
    # Lines pasted from a web page have no-break spaces, which nobody can see. Quoted text keeps its own.
    text = re.sub(r"(?m)^[^\"'\n]+", lambda start: start[0].replace("\xa0", " "), read_text(path))
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(
            f'{path} is not valid TOML: {error}. Write lines such as num_dl = 20 and duplex = "half", '
            "with / in paths."
        ) from None
    for key in [key for key in table if key.strip().lower() == "format"]:
        if type(number := table.pop(key)) is not int or number < 1:
            raise UserError(
                f"{path}{_line_of(key, text)}: format is {number!r}, but must be a whole number with no "
                f"quotes. Write format = {SCENARIO_FORMAT}, or leave the line out."
            )
        check_format(path, number, SCENARIO_FORMAT)
    if not table:
        warn(
            f"{path} holds no settings, so the defaults apply. Check that it was saved, and that its lines "
            "do not all start with #."
        )
    settings = {}
    for key, value in table.items():
        name = key.strip().lower()
        try:
            if isinstance(value, dict) and name == "layout":
                _check_kinds(value, names)
            elif isinstance(value, dict) and name in _PATHS:
                raise UserError(f'{name} takes the path of one file with all arrays: {name} = "{name}.npz".')
            elif isinstance(value, dict):
                raise UserError(f"settings stand at the top level; remove the table [{key}].")
            if name == "task":
                raise UserError("the task is not a setting. Give it as --task, or as task= to gym.make.")
            if name in settings:
                raise UserError(f"{name} is set twice. Remove one.")
            check_setting_name(name, names)
        except UserError as error:
            raise UserError(f"{path}{_line_of(key, text)}: {error}") from None
        is_run = name.endswith("_rule") and value not in list(reserved) and not is_import_name(str(value))
        if isinstance(value, str):
            beside = _beside(path, value)
            is_path = name in _PATHS and not (name == "channels" and is_import_name(value))
            value = str(beside) if is_path or (is_run and beside.exists()) else value
        elif isinstance(value, dict):
            value |= {kind: str(_beside(path, part)) for kind, part in value.items() if isinstance(part, str)}
        settings[name] = value
    return settings
