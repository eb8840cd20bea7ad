"""Whether an environment has clusters, for the policies that follow them and the results that mark others."""

from typing import Any

from fdcf_gym.policies.source import PolicySource
from fdcf_gym.tasks.clusters import CLUSTERS


def cluster_rule_of(settings: Any) -> PolicySource | str:
    """The `cluster_rule` of these `Settings`. Where the agent chooses the clusters, the plain rule."""
    rule: PolicySource | str = settings.rules.get(CLUSTERS.rule, CLUSTERS.plain_policy)
    return rule


def has_clusters(settings: Any) -> bool:
    """Whether a UE may be served by fewer than all APs of its direction, under these `Settings`."""
    rule = cluster_rule_of(settings)
    return isinstance(rule, str) or not CLUSTERS.is_idle(rule.name, settings.scenario)
