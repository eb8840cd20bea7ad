"""A Stable-Baselines3 or sb3-contrib model's `.zip` as a policy. Reading one runs the code pickled in it."""

import io
import warnings
import zipfile
from typing import Any

from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from fdcf_gym.agents.loading import Agent, check_fit, new_policy
from fdcf_gym.agents.policy import EquivariantPolicy
from fdcf_gym.policies.access import spaces_of
from fdcf_gym.policies.base import check_raw, is_stand_in
from fdcf_gym.policies.runs import SavedAgent
from fdcf_gym.policies.source import Env
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Record
from fdcf_gym.tasks.spaces import TaskSpaces
from fdcf_gym.tasks.teams import TEAMS, Team, team_of
from fdcf_gym.wrappers.sb3_metadata import Sb3Metadata, TrainedWrappedError

_NEEDED = {"policy_class", "policy_kwargs", "observation_space", "action_space"}


class RecurrentAgent(Agent):
    """An agent with a hidden state, which its caller hands back from one `predict` to the next."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        observed = self.spaces.checked_observation(observation)
        check_raw(self.spaces, observed, "This policy")
        return self.policy.predict(observed, state, episode_start, deterministic=True)


def _read(saved: SavedAgent) -> tuple[Record, Any]:
    """A zip's saved attributes of the model, and its policy's weights."""
    try:
        with zipfile.ZipFile(io.BytesIO(saved.weights)) as archive:
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(f"{damaged} fails its checksum")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Could not deserialize")  # what is needed is checked below
            data, parameters, _ = load_from_zip_file(io.BytesIO(saved.weights), device="cpu")
        if data is None or not data.keys() >= _NEEDED:
            raise LookupError(f"it lacks {', '.join(sorted(_NEEDED - set(data or ())))}")
        return data, parameters["policy"]
    except ModuleNotFoundError as error:
        package = str(error.name).partition(".")[0]
        raise UserError(
            f"{saved.path} needs the package {package}, which is not installed. For a published one, "
            f"run: pip install {package.replace('_', '-')}"
        ) from error
    except Exception as error:  # unpickling can raise anything
        raise UserError(
            f"{saved.path} is damaged, or is not a Stable-Baselines3 model that loads here: {error!r}."
        ) from error


def observation_space(saved: SavedAgent, task: str) -> object:
    """The observation space that a zip was trained on. Refuses a model of another task."""
    space = _read(saved)[0]["observation_space"]
    if (note := getattr(space, "fdcf", None)) and note["task"] != task:
        raise UserError(f"{saved.path} was trained for the task {note['task']!r}, not {task!r}.")
    return space


def _wrapped_how(data: Record, spaces: TaskSpaces) -> str:
    """How wrappers changed the model's training, in words for an error; "" if its file shows none."""
    observed = data["observation_space"]
    if data["action_space"] != spaces.action_space():
        return f"on other actions ({data['action_space']}): another size, or a wrapper such as RescaleAction"
    if observed.shape != (spaces.observed.size,):
        return f"on other observations ({observed}): another size, or a wrapper such as a frame stack"
    metadata = Sb3Metadata(data)
    if metadata.is_maskable:
        return "with action masks"
    # A wrapper that makes a new space, as NormalizeObservation does, loses our attribute `fdcf`.
    if not hasattr(observed, "fdcf") or metadata.saw_raw(spaces) is False:
        return "under a wrapper that normalised or changed its observations"
    return ""


def _keywords(data: Record) -> Record:
    return dict(data["policy_kwargs"]) | ({"use_sde": True} if data.get("use_sde") else {})


def _as_trained(data: Record, weights: Any) -> BasePolicy:
    """A zip's policy, for the spaces that it was trained on."""
    policy = new_policy(
        data["policy_class"], (data["observation_space"], data["action_space"]), _keywords(data)
    )
    policy.load_state_dict(weights)
    return policy


def _is_recurrent(saved: SavedAgent, policy_class: type, env: Env) -> bool:
    """Whether the policy is recurrent. Refuses one that would act where its state is not kept."""
    recurrent = any("Recurrent" in kind.__name__ for kind in policy_class.__mro__)
    if recurrent and is_stand_in(env):
        raise UserError(
            f"{saved.path} is recurrent, and neither a rule nor another view would keep its state. "
            "Let it act in an environment of its own task and view, as fdcf_gym.compare does."
        )
    return recurrent


def _fits_one_agent(data: Record, team: Team) -> bool:
    shape, actions = data["observation_space"].shape, data["action_space"]
    return bool(shape == (team.row_size(),) and actions == team.entries().space())


def load_team_zip(saved: SavedAgent, env: Env) -> BasePolicy:
    """The policy of a zip that was trained for one agent of a multi-agent environment."""
    (data, weights), spaces = _read(saved), spaces_of(env)
    team = team_of(spaces)
    if not (_fits_one_agent(data, team) and Sb3Metadata(data).saw_raw_rows(team)):
        raise UserError(
            f"{saved.path} was not trained on one {team.member}'s {team.row_size()} raw figures "
            "and its actions. If it needs wrappers, load it yourself and give fdcf_gym.compare "
            "(model, its_parallel_env)."
        )
    _is_recurrent(saved, data["policy_class"], env)
    return _as_trained(data, weights)


def load_zip(saved: SavedAgent, env: Env, seed: int | None) -> Agent:
    (data, weights), spaces = _read(saved), spaces_of(env)
    policy_class, keywords = data["policy_class"], _keywords(data)
    if spaces.task.name in TEAMS and _fits_one_agent(data, team := team_of(spaces)):
        raise UserError(f"{saved.path} acts for one {team.member}. Name it as {team.prefix()}{saved.path}.")
    fits_any_size = issubclass(policy_class, EquivariantPolicy)
    if not fits_any_size and (note := getattr(data["observation_space"], "fdcf", None)):
        check_fit(saved, note["scenario"], spaces)
    recurrent = _is_recurrent(saved, policy_class, env)

    if not fits_any_size and (how := _wrapped_how(data, spaces)):
        error = TrainedWrappedError(
            f"{saved.path} was trained {how}. Its file does not hold wrappers, so load it yourself and "
            "give it to fdcf_gym.compare with the environment that it was trained on."
        )
        error.metadata, error.policy = Sb3Metadata(data), _as_trained(data, weights)
        raise error
    if not fits_any_size:
        Sb3Metadata(data).warn_if_maybe_normalised(str(saved.path), spaces)
    agent = (RecurrentAgent if recurrent else Agent)(env, policy_class, keywords)
    try:
        agent.policy.load_state_dict(weights)
    except RuntimeError:
        raise UserError(f"{saved.path} was trained on other spaces than this environment has.") from None
    return agent
