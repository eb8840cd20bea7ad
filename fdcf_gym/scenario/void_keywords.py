"""Warnings about a keyword that another setting leaves without effect."""

import warnings
from collections.abc import Collection, Iterable

from fdcf_gym.scenario.scenario import Scenario


def _void_between_aps(scenario: Scenario) -> dict[str, str]:
    """The settings of the interference between APs that have no effect, and the reasons."""
    void = {}
    if scenario.ap_csi_error_db == 0:
        void["rician_k_db"] = "at ap_csi_error_db=0 only the gains between APs are known"
    if not scenario.has_blocks:
        reason = "under bound='hardening' only the gains between APs are known"
        void |= dict.fromkeys(("ap_csi_error_db", "rician_k_db"), reason)
    if scenario.ap_duplex == "half":
        reason = "under ap_duplex='half' no AP hears itself"
        void |= dict.fromkeys(("residual_si_db", "rician_k_db"), reason)
    if not (scenario.full_duplex and scenario.num_dl and scenario.num_ul):
        reason = "APs disturb each other only under duplex='full', with UEs in both directions"
        names = "residual_si_db", "rician_k_db", "ap_cancellation_db", "ap_csi_error_db"
        void |= dict.fromkeys(names, reason)
    if "rician_k_db" in void:
        void["rician_k_db"] += (
            ". It shapes an AP's self-interference, and not the UEs' fading; give Rician UEs as channels="
        )
    return void


def _void_settings(scenario: Scenario) -> dict[str, str]:
    """Each setting that has no effect in this scenario, and the reason."""
    void = _void_between_aps(scenario)
    if scenario.ap_power_dbm is not None:
        void["total_ap_power_dbm"] = "ap_power_dbm sets each AP's budget"
    if scenario.placement == "square":
        void["radius_m"] = "the nodes are placed on a square, whose size is side_m"
    else:
        void["side_m"] = "the nodes are placed on a disc, unless placement='square'"
    if scenario.has_blocks:
        void["bound_blocks"] = "it serves bound='hardening' alone"
    if not scenario.num_dl:
        void |= dict.fromkeys(("total_ap_power_dbm", "ap_power_dbm"), "the APs have no DL UE to send to")
    if scenario.csi == "perfect":
        void |= dict.fromkeys(("pilot_power_dbm", "coherence_symbols"), "csi='perfect' needs no pilots")
    if not scenario.speed_mps:
        void["csi_delay_s"] = "estimates age only if the UEs have a speed_mps"
    if scenario.csi == "perfect" and not scenario.num_ul:
        void["adc_bits"] = "the APs receive neither pilots nor data"
    if not (scenario.fading_ages or (scenario.speed_mps and scenario.csi_delay_s)):
        void["carrier_hz"] = "it sets how fast a moving UE's fading changes, and not the path loss"
    if not scenario.ues_move and scenario.shadowing != "correlated":
        void["shadowing_distance_m"] = "it serves moving UEs and shadowing='correlated' alone"
    if scenario.routes and not (scenario.has_blocks or scenario.csi_delay_s):
        void["speed_mps"] = "routes move the UEs, and under bound='hardening' no single blocks fade"
    if scenario.radio_map:
        names = ["placement", "radius_m", "side_m", "wrap_around"]
        if scenario.angular_spread_deg is None:
            names.append("ap_height_m")
        void |= dict.fromkeys(
            names, "the radio map places the nodes, and gives the gains between APs and UEs"
        )
    if scenario.own_drops:
        names = ["shadowing", "shadowing_db", "shadowing_distance_m"]
        if scenario.angular_spread_deg is None:
            names.append("ap_height_m")
        void |= dict.fromkeys(names, f"{scenario.own_drops.name} fixes every link's gain")
    return void


def changed_fields(scenario: Scenario, keywords: Collection[str], names: Iterable[str]) -> list[str]:
    """Those of `names` that a keyword has moved off their default. A stored record lists even the others."""
    return [name for name in names if name in keywords and getattr(scenario, name) != getattr(Scenario, name)]


def warn_of_void_keywords(scenario: Scenario, keywords: Collection[str], has_handovers: bool) -> None:
    void = _void_settings(scenario)
    if not (has_handovers and scenario.ues_move):
        reason = "only the task 'cluster' charges for handovers, and only if the UEs move"
        void |= dict.fromkeys(("handover_s", "handover_ap_s"), reason)
    for name in changed_fields(scenario, keywords, void):
        warnings.warn(f"{name} has no effect here: {void[name]}. Leave it out.", stacklevel=4)
