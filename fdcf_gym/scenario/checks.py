"""The checks that a scenario's settings fit together. `Scenario` runs them once, when it is made."""

import warnings

import numpy as np

from fdcf_gym.inputs.layout import bounding_box
from fdcf_gym.inputs.local_function import try_local_function
from fdcf_gym.inputs.site_list import KINDS
from fdcf_gym.scenario.fields import MAX_ANTENNAS, MAX_UES, Fields
from fdcf_gym.support.errors import UserError, checked_count

_FAR_ROUTES_M = 1000.0
_LEAVE_OUT = (
    "Leave one out. If scenario= set it, add path_loss=None and angular_spread_deg=None to your keywords; "
    "channels also need bound='instantaneous' and beams that are not local."
)
NEEDS_BLOCKS = (
    "needs single blocks, but bound='hardening' gives one rate for a whole drop. Set bound='instantaneous', "
    "with beamforming 'mr', 'zf', 'mmse' or a function."
)


def checked_antennas(scenario: Fields) -> int | tuple[int, ...]:
    """`antennas_per_ap` as one count, or as a tuple with a count for each AP."""

    def checked(count: object) -> int:
        return checked_count("antennas_per_ap", count, 1, MAX_ANTENNAS)

    antennas: object = scenario.antennas_per_ap
    antennas = antennas.tolist() if isinstance(antennas, np.ndarray) else antennas
    if not isinstance(antennas, list | tuple):
        return checked(antennas)
    if len(antennas) != scenario.num_aps:
        raise UserError(
            f"antennas_per_ap lists {len(antennas)} APs, but num_aps is {scenario.num_aps}. "
            "Give one number, or one for each AP."
        )
    return tuple(map(checked, antennas))


def check_sizes(scenario: Fields) -> None:
    """Refuse a network that is too large, has no time for data, or has too few antennas for ZF."""
    if scenario.num_antennas > MAX_ANTENNAS:
        raise UserError(
            f"{scenario.num_antennas:,} antennas in all is over the limit of {MAX_ANTENNAS:,}. "
            "Lower num_aps or antennas_per_ap."
        )
    if not 1 <= scenario.num_ues <= MAX_UES:
        raise UserError(f"num_dl + num_ul must be from 1 to {MAX_UES:,} UEs, not {scenario.num_ues:,}.")
    if scenario.training_symbols >= scenario.coherence_symbols:
        raise UserError(
            f"Training takes {scenario.training_symbols} symbols, which leaves none of the coherence "
            f"block's {scenario.coherence_symbols} for data. Lower num_pilots or raise coherence_symbols."
        )
    for name in ("num_dl", "num_ul"):
        if scenario.beamformer.needs_antenna_per_ue and getattr(scenario, name) > scenario.num_antennas:
            raise UserError(
                f"ZF needs an antenna for each UE of a direction, but {name} is {getattr(scenario, name)} "
                f"and there are {scenario.num_antennas} antennas. Raise num_aps or antennas_per_ap, "
                "or set beamforming to 'mr' or 'mmse'."
            )


def check_duplex(scenario: Fields) -> None:
    """Refuse simplex with two directions, and warn of half duplex with one."""
    both_directions = scenario.num_dl and scenario.num_ul
    if scenario.duplex == "simplex" and both_directions:
        raise UserError(
            f"duplex='simplex' is for one direction, but there are {scenario.num_dl} DL and "
            f"{scenario.num_ul} UL UEs. Set num_dl or num_ul to 0, or duplex to 'half'."
        )
    if scenario.duplex == "half" and not both_directions:
        warnings.warn(
            "duplex='half' leaves half of the time to a direction that has no UEs, which halves every "
            "SE. Set duplex='simplex' to give the one direction all of it.",
            stacklevel=2,
        )


def check_objective(scenario: Fields) -> None:
    """Refuse a `watt_price` under an objective that is no sum of SEs."""
    if scenario.watt_price and scenario.objective not in ("sum", "deadline"):
        name = scenario.own_objective.name if scenario.own_objective else scenario.objective
        raise UserError(
            f"watt_price is taken off a sum of SEs, so it needs objective='sum' or 'deadline', not {name!r}. "
            "An objective function can subtract a price times info['consumed_w'] itself."
        )


def check_fading(scenario: Fields) -> None:
    """Refuse correlated fading where the antennas or the user's data do not allow it."""
    if scenario.has_covariances and np.ptp(scenario.antennas):
        raise UserError(
            "Correlated fading needs the same number of antennas at every AP. Give antennas_per_ap as "
            "one number."
        )
    if scenario.angular_spread_deg is None or not scenario.own_drops:
        return
    if "cov_dl" in scenario.own_drops.arrays:
        raise UserError(
            f"{scenario.own_drops.name} fixes the fading's correlation, so angular_spread_deg could have no "
            f"effect. {_LEAVE_OUT}"
        )
    if not all(np.isfinite(scenario.gains.arrays[f"{kind}_xy"]).all() for kind in KINDS):
        raise UserError(
            f"angular_spread_deg needs the angles between nodes, but {scenario.gains.name} lacks positions. "
            "Add ap_xy, dl_xy and ul_xy to it, or give covariances as cov_dl and cov_ul."
        )


def check_bound(scenario: Fields) -> None:
    """Refuse settings that need the other rate bound."""
    if scenario.has_blocks:
        if scenario.beamformer.is_local:
            name = scenario.functions.get("beamforming", scenario.beamforming)
            raise UserError(
                f"beamforming={name!r} is decoded from mean channels, so it needs "
                "bound='hardening'. Set that, or use 'mr', 'zf' or 'mmse'."
            )
        return
    needs = {"traffic (objective='deadline')": scenario.has_traffic, "channels": scenario.channels}
    for name in filter(needs.get, needs):
        raise UserError(f"{name} {NEEDS_BLOCKS} In a task that needs the hardening bound, leave it out.")


def check_local_function(scenario: Fields) -> None:
    """Try a user's local beamformer at each size at which it will be called."""
    named = scenario.functions.get("beamforming")
    if named is None or not scenario.beamformer.is_local:
        return
    floor = scenario.noise_w / scenario.ul_budget_w
    for ues in {scenario.num_dl, scenario.num_ul} - {0}:
        for antennas in set(scenario.antennas.tolist()):
            try_local_function(named, named.function, ues, antennas, scenario.max_ues_per_ap or ues, floor)


def check_wrap_around(scenario: Fields) -> None:
    if scenario.wraps and scenario.placement != "square":
        raise UserError("Only a square can wrap around. Set placement='square', or wrap_around=False.")


def check_own_drops(scenario: Fields) -> None:
    """Refuse a user's gains or channels if they clash with a setting, or lack what full duplex needs."""
    setting = "channels" if scenario.channels else "gains"
    for name in ("layout", "path_loss", "speed_mps", "routes"):
        if getattr(scenario, name) and not (
            name == "speed_mps" and scenario.csi_delay_s
        ):  # which ages estimates
            raise UserError(
                f"{setting} fixes every link's gain, so {name} could have no effect. {_LEAVE_OUT}"
            )
    if scenario.full_duplex and scenario.own_drops.missing:
        raise UserError(
            f"{scenario.own_drops.name} lacks {' and '.join(scenario.own_drops.missing)}, which full duplex "
            f"needs. Add the {setting} (zeros mean no interference), or set duplex to 'half'."
        )


def drops_some_nodes(scenario: Fields) -> bool:
    """Whether the layout leaves a kind of node to be placed at random."""
    return not scenario.routes and any(
        getattr(scenario, count) and kind not in scenario.layout.positions for kind, count in KINDS.items()
    )


def check_layout(scenario: Fields) -> None:
    """Refuse a layout that does not fit the area in which nodes are dropped, move or wrap around."""
    placed = {kind: values for kind, values in scenario.layout.positions.items() if len(values)}
    if scenario.placement == "square":
        reach = {kind: 2 * np.maximum(abs(values.real), abs(values.imag)) for kind, values in placed.items()}
        size_m, area, setting = scenario.side_m, "square", "side_m"
    else:
        reach = {kind: np.abs(values) for kind, values in placed.items()}
        size_m, area, setting = scenario.radius_m, "disc", "radius_m"
    fix = f"the {area} of {size_m:g} m around (0, 0). Centre the positions, or raise {setting}."
    if scenario.wrap_around and max(values.max() for values in reach.values()) > size_m:
        raise UserError(f"{scenario.layout.name}: to wrap around, all nodes must lie within {fix}")
    if drops_some_nodes(scenario) and min(values.min() for values in reach.values()) > 2 * size_m:
        raise UserError(
            f"{scenario.layout.name}: its nodes are far from the others, which are dropped in {fix}"
        )
    if scenario.speed_mps and any(reach[kind].max() > size_m for kind in reach if kind != "ap"):
        raise UserError(f"{scenario.layout.name}: UEs that move must start within {fix}")


def check_handovers(scenario: Fields) -> None:
    """Warn if a handover can outlast a step, since the rest of it is not charged."""
    longest_s = scenario.handover_s + scenario.handover_ap_s * (scenario.max_aps_per_ue or scenario.num_aps)
    if scenario.ues_move and longest_s > scenario.step_s * (1 + 1e-9):
        warnings.warn(
            f"A handover can take {longest_s:g} s, but costs at most the step, step_s={scenario.step_s:g} s. "
            "Raise step_s, or lower handover_s, handover_ap_s or max_aps_per_ue.",
            stacklevel=2,
        )


def check_routes(scenario: Fields) -> None:
    """Refuse routes beside a layout that places UEs, and routes that are far from all APs."""
    routes, layout = scenario.routes, scenario.layout
    if layout and any(len(layout.positions.get(kind, ())) for kind in ("dl", "ul")):
        raise UserError(f"routes places the UEs, and so does {layout.name}. Keep only the APs in the layout.")
    if scenario.radio_map:  # off which they are cut
        return
    size_m = scenario.side_m if scenario.placement == "square" else 2 * scenario.radius_m
    centre, size_m = bounding_box(layout.positions["ap"]) if layout else (0j, size_m)
    if (nearest_m := np.abs(routes.position - centre).min()) > max(size_m, _FAR_ROUTES_M):
        raise UserError(
            f"{routes.name} comes no nearer than {nearest_m:,.0f} m to the APs' centre, ({centre.real:.0f}, "
            f"{centre.imag:.0f}). Give the routes and the APs one origin."
        )
    if scenario.wraps and 2 * np.abs(routes.position.view(float)).max() > scenario.side_m:
        raise UserError(
            f"{routes.name} leaves the square, which wraps. Raise side_m, or set wrap_around=False."
        )
