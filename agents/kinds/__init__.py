"""The equivariant agents. Each file holds a decision's heads, losses and mixes, and joins them in records."""

from fdcf_gym.agents.kinds import clusters, link_powers, modes_and_links, pilots, powers, schedule
from fdcf_gym.agents.kinds.base import AgentKind
from fdcf_gym.support.errors import UserError
from fdcf_gym.tasks.table import FULL_VIEW, LARGE_SCALE, Task

_KINDS = {  # by task and view
    ("power", FULL_VIEW): powers.POWER,
    ("power", LARGE_SCALE): powers.LARGE_SCALE,
    ("association", FULL_VIEW): powers.ASSOCIATION,
    ("joint", FULL_VIEW): powers.JOINT,
    ("pilot", FULL_VIEW): pilots.PILOT,
    ("pilot-sequential", FULL_VIEW): pilots.PILOT_IN_TURN,
    ("mode", FULL_VIEW): modes_and_links.MODE,
    ("link", FULL_VIEW): modes_and_links.LINK,
    ("schedule", FULL_VIEW): schedule.SCHEDULE,
    ("link-power", FULL_VIEW): link_powers.LINK_POWER,
    ("cluster", FULL_VIEW): clusters.CLUSTER,
}


def kind_of(task: Task) -> AgentKind:
    if (task.name, task.view) not in _KINDS:
        raise UserError(
            f"EquivariantPolicy reads the whole power problem or gains: leave out view={task.view!r}."
        )
    return _KINDS[task.name, task.view]
