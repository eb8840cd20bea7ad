"""Whether an environment has clusters, for the policies that follow them and the results that mark others."""

from typing import Any

from fdcf_gym.support.types import Record
from fdcf_gym.tasks.clusters import CLUSTERS


def has_clusters(settings: Any) -> bool:
    """Whether a UE may be served by fewer than all APs of its direction, under these `Settings`."""
    rule = settings.rules.get(CLUSTERS.rule)  # None where the agent chooses the clusters
    return rule is None or not CLUSTERS.is_idle(rule.name, settings.scenario)


def simulated_clusters(settings: Any) -> Record:
    """The keywords that give a policy's private simulator the clusters of these `Settings`, if any.

    Where the agent chooses the clusters, the plain rule stands in. The simulator has gains but no positions,
    so its UEs stand still, unless their estimates age.
    """
    if not has_clusters(settings):
        return {}
    still = {"routes": None} | ({} if settings.scenario.csi_delay_s else {"speed_mps": 0})
    return {CLUSTERS.rule: settings.rules.get(CLUSTERS.rule, CLUSTERS.plain_policy)} | still
