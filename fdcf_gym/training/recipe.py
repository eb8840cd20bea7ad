"""What to train and how, checked without torch."""

from dataclasses import dataclass, replace
from typing import Any

from fdcf_gym.envs.settings import TASK_IDS, Settings
from fdcf_gym.policies.lookup import POWER_TASKS
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError, check_choice, checked_count

ALGO_TASKS = {
    "ppo": tuple(TASK_IDS),
    "sac": POWER_TASKS,
    "td3": POWER_TASKS,
    "dqn": ("pilot-sequential",),
    "gradient": tuple(TASK_IDS),
}
POLICIES = ("equivariant", "mlp")
_OFF_POLICY = ("sac", "td3", "dqn")

# With --mix, the networks that take turns, as changes to the given one.
MIX: tuple[dict[str, Any], ...] = (
    {},
    {"num_dl": 20, "num_ul": 20},
    {"num_aps": 40, "num_dl": 6, "num_ul": 16},
    {},
    {"beamforming": "mmse"},
    {"num_aps": 100, "num_dl": 24, "num_ul": 8},
    {},
    {"num_dl": 20, "num_ul": 20},
    {"num_aps": 40, "num_dl": 26, "num_ul": 26},
    {"num_aps": 48, "num_dl": 14, "num_ul": 14, "duplex": "half"},
    {"num_aps": 48, "num_dl": 16, "num_ul": 16, "beamforming": "mmse"},
    {"num_aps": 30, "num_dl": 28, "num_ul": 24},
    {"num_aps": 30, "num_dl": 22, "num_ul": 28},
)


@dataclass(frozen=True)
class Recipe:
    settings: Settings
    algo: str
    policy: str
    steps: int
    seed: int
    warm_start_steps: int = 0
    mix: bool = False

    def __post_init__(self) -> None:
        task, scenario = self.settings.task, self.settings.scenario
        check_choice("algorithm", self.algo, ALGO_TASKS)
        check_choice("policy", self.policy, POLICIES)
        checked_count("--steps", self.steps, 1, 10**12)
        object.__setattr__(self, "seed", checked_count("--seed", self.seed, 0, 2**32 - 1))
        checked_count("--warm-start", self.warm_start_steps, 0, 10**12)
        if task not in ALGO_TASKS[self.algo]:
            kind = (
                "continuous (Box)"
                if task in POWER_TASKS
                else "MultiDiscrete"
                if task == "pilot"
                else "Discrete"
            )
            fitting = ", ".join(algo for algo, tasks in ALGO_TASKS.items() if task in tasks)
            raise UserError(
                f"{self.algo.upper()} cannot take the {kind} actions of the task {task!r}. Use --algo "
                f"{fitting}; or, for {self.algo}, --task {', '.join(ALGO_TASKS[self.algo])}."
            )
        if self.policy == "equivariant" and self.algo in _OFF_POLICY:
            raise UserError(
                f"{self.algo.upper()} trains only --policy mlp. The equivariant policy needs ppo."
            )
        if self.warm_start_steps and self.algo != "ppo":
            raise UserError("--warm-start runs the gradient method before PPO, so it needs --algo ppo.")
        if self.gradient_steps and self.policy == "mlp":
            raise UserError("The gradient method trains only --policy equivariant.")
        if self.mix and not self.gradient_steps:
            raise UserError("--mix is for the gradient method: add --algo gradient or --warm-start.")
        if self.mix and (scenario.layout or scenario.gains or isinstance(scenario.antennas_per_ap, tuple)):
            raise UserError(
                "--mix varies the sizes, which layout, gains or a list of antennas fix. Leave it out."
            )
        if self.mix:
            self.mixed_scenarios()

    def mixed_scenarios(self) -> list[Scenario]:
        given = self.settings.scenario
        try:
            return [replace(given, **change) if change else given for change in MIX]
        except UserError as error:
            raise UserError(
                f"--mix also trains on other sizes, and one does not fit your settings: {error}"
            ) from None

    @property
    def gradient_steps(self) -> int:
        return self.steps if self.algo == "gradient" else self.warm_start_steps

    @property
    def total_steps(self) -> int:
        return self.warm_start_steps + self.steps

    def record(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "settings"}
        settings = self.settings
        return {"task": settings.task, **own, "scenario": settings.record(), "digests": settings.digests()}


def default_policy(algo: str) -> str:
    return "mlp" if algo in _OFF_POLICY else "equivariant"
