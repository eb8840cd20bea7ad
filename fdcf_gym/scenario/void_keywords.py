"""Warnings about a keyword that another setting leaves without effect."""

import warnings
from collections.abc import Collection

from fdcf_gym.scenario.scenario import Scenario


def _void_settings(scenario: Scenario) -> dict[str, str]:
    """Each setting that has no effect in this scenario, and the reason."""
    void = {}
    if scenario.ap_power_dbm is not None:
        void["total_ap_power_dbm"] = "ap_power_dbm sets each AP's budget"
    if scenario.placement == "square":
        void["radius_m"] = "the nodes are placed on a square, whose size is side_m"
    else:
        void["side_m"] = "the nodes are placed on a disc, unless placement='square'"
    if scenario.has_blocks:
        void["bound_blocks"] = "it serves bound='hardening' alone"
    else:
        void["ap_csi_error_db"] = "under bound='hardening' only the gains between APs are known"
    if scenario.own_drops and scenario.angular_spread_deg is None:
        void["ap_height_m"] = f"{scenario.own_drops.name} fixes every link's gain"
    return void


def warn_of_void_keywords(scenario: Scenario, keywords: Collection[str]) -> None:
    for name, reason in _void_settings(scenario).items():
        if name in keywords and getattr(scenario, name) is not None:
            warnings.warn(f"{name} has no effect here: {reason}. Leave it out.", stacklevel=4)
