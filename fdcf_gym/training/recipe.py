"""What to train and how. It loads torch only to check --mix or --gamma against the agent's record."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gymnasium import spaces

from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.model.objective import objective_of
from fdcf_gym.policies.runs import SavedAgent
from fdcf_gym.support.errors import UserError, check_choice, checked_count, checked_number, require_extra
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.table import TASKS

if TYPE_CHECKING:
    from fdcf_gym.agents.kinds.base import AgentKind

ALGO_SPACES = {  # the kind of action that each algorithm takes
    "ppo": spaces.Space,
    "sac": spaces.Box,
    "td3": spaces.Box,
    "dqn": spaces.Discrete,
    "gradient": spaces.Space,
}
POLICIES = ("equivariant", "mlp")
OFF_POLICY = ("sac", "td3", "dqn")
FLAT_VIEW = "compact"  # the view that an MLP can learn from


def lacks_formula(settings: Settings) -> bool:
    """Whether the agent chooses powers, for a reward that cannot be differentiated."""
    scenario, task = settings.scenario, settings.task
    return bool(scenario.own_objective or scenario.has_traffic) and task.main_decision is task.power_decision


@dataclass(frozen=True)
class Recipe:
    settings: Settings
    algo: str
    policy: str
    steps: int
    seed: int
    warm_start_steps: int = 0
    mix: bool = False
    init: SavedAgent | None = None  # the weights to start from
    gamma: float | None = None  # in place of the task's discount

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algo, ALGO_SPACES)
        check_choice("policy", self.policy, POLICIES)
        checked_count("--steps", self.steps, 1, 10**12)
        object.__setattr__(self, "seed", checked_count("--seed", self.seed, 0, 2**32 - 1))
        checked_count("--warm-start", self.warm_start_steps, 0, 10**12)
        self._check_actions()
        if self.policy == "equivariant":
            self._check_equivariant()
        if self.warm_start_steps and self.algo != "ppo":
            raise UserError("--warm-start runs the gradient method before PPO, so it needs --algo ppo.")
        if self.gradient_steps and self.policy == "mlp":
            raise UserError("The gradient method trains only --policy equivariant.")
        if self.gamma is not None:
            checked_number("--gamma", self.gamma, 0, 1)
            if self.algo == "gradient" and not self.kind.is_discounted:
                raise UserError(
                    "The gradient method has no discount in this task. Leave --gamma out, or use --algo ppo."
                )
        if self.mix:
            self.mixed_settings()

    def _check_equivariant(self) -> None:
        if self.algo in OFF_POLICY:
            raise UserError(
                f"{self.algo.upper()} trains only --policy mlp. The equivariant policy needs ppo."
            )
        if self.settings.task.view == FLAT_VIEW:
            raise UserError(f"view={FLAT_VIEW!r} is for --policy mlp. Add that, or leave the view out.")
        if lacks_formula(self.settings):
            raise UserError(
                "The equivariant policy learns powers from the reward's formula, which this objective does "
                "not have. Use --policy mlp, with --algo ppo, sac or td3."
            )
        form = self.settings.task.form
        if self.algo != "gradient" and (form.agent_reads_problem or form.agent_planner):
            raise UserError(
                "In this task the equivariant policy learns from the reward's gradient. Use --algo gradient, "
                "or --policy mlp."
            )
        if form.agent_planner and not self.settings.scenario.ues_move:
            raise UserError(
                "The cluster agent learns how the gains change as UEs move, and these stand still. "
                "Set speed_mps, or use --policy mlp."
            )

    def _check_actions(self) -> None:
        task_spaces, accepted = self.settings.spaces, ALGO_SPACES[self.algo]
        if not isinstance(space := task_spaces.action_space(), accepted):
            algos = ", ".join(algo for algo, kind in ALGO_SPACES.items() if isinstance(space, kind))
            tasks = [
                name for name in TASKS if isinstance(make_settings(name).spaces.action_space(), accepted)
            ]
            if accepted is spaces.Discrete:
                tasks.append("mode --set view=compact")
            raise UserError(
                f"{self.algo.upper()} cannot take the {type(space).__name__} actions of the task "
                f"{task_spaces.task.name!r}. Use --algo {algos}; or, for {self.algo}, "
                f"--task {', '.join(tasks)}."
            )

    def mixed_settings(self) -> list[Settings]:
        """The settings that take turns under --mix. Refuses settings that cannot be mixed."""
        settings, scenario = self.settings, self.settings.scenario
        if not self.gradient_steps:
            raise UserError("--mix is for the gradient method: add --algo gradient or --warm-start.")
        if scenario.own_network or isinstance(scenario.antennas_per_ap, tuple):
            raise UserError(
                "--mix varies the sizes, which layout, gains, channels or listed antennas fix. Leave it out."
            )
        kept: Record = {}
        if scenario.duplex == "simplex":  # its empty direction stays so
            kept = {"duplex": "simplex", "num_ul" if scenario.num_dl else "num_dl": 0}
            if not scenario.num_dl and "link_rule" in settings.rules:  # the only rule without links
                kept["link_rule"] = settings.rules["link_rule"]
        if scenario.placement == "square":  # it has no radius to vary
            kept["radius_m"] = scenario.radius_m
        objective = objective_of(scenario)
        if objective.spans_episode or not objective.is_sum_over_ues or scenario.own_objective:
            kept["watt_price"] = 0.0  # these rewards cannot carry a price
        mix = self.kind.mix + (() if objective.is_sum_over_ues else self.kind.least_rate_mix)
        try:
            return [settings.changed(**change | kept) if change else settings for change in mix]
        except UserError as error:
            raise UserError(
                f"--mix also trains on other sizes, and one does not fit your settings: {error}"
            ) from None

    @property
    def kind(self) -> "AgentKind":
        """The record of the task's equivariant agent."""
        require_extra("agents", "fdcf train")
        from fdcf_gym.agents.kinds import kind_of

        return kind_of(self.settings.task)

    @property
    def discount(self) -> float:
        return self.settings.spaces.form.discount if self.gamma is None else self.gamma

    @property
    def gradient_steps(self) -> int:
        return self.steps if self.algo == "gradient" else self.warm_start_steps

    @property
    def total_steps(self) -> int:
        return self.warm_start_steps + self.steps

    def record(self) -> Record:
        arguments = {name: value for name, value in vars(self).items() if name not in ("settings", "init")}
        settings = self.settings
        return {
            "task": settings.task.name,
            **arguments,
            "init": self.init and self.init.digest,
            "scenario": settings.record(),
            "digests": settings.digests(),
        }
