"""The scenarios that take turns in training with --mix, each as changes to the user's settings."""

from fdcf_gym.support.types import Record
from fdcf_gym.tasks.table import LARGE_SCALE, Task

MIX: tuple[Record, ...] = (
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


_TWENTY = {"num_dl": 20, "num_ul": 20}
_HALF_APS = {"ap_duplex": "half"}
_AGENTS = {"pilot_rule": "pretrained", "mode_rule": "pretrained"}

# Users stack the agents, so the mode and link agents also train with other agents as their rules.
_MODE_MIX: tuple[Record, ...] = (
    {},
    _HALF_APS,
    {"watt_price": 0.5},
    _TWENTY,
    {"num_aps": 40, "num_dl": 5, "num_ul": 12, "pilot_rule": "pretrained", "power_rule": "pretrained"},
    {"beamforming": "mmse", "num_aps": 48},
    {},
    _HALF_APS | {"num_aps": 48, "num_dl": 12, "num_ul": 6, "pilot_rule": "random"},
    {"watt_price": 0.1, "num_aps": 40, "num_dl": 6, "num_ul": 8},
    _TWENTY | {"pilot_rule": "pretrained"},
    {"num_aps": 90, "num_dl": 14, "num_ul": 6, "antennas_per_ap": 1},
    {"duplex": "half", "num_aps": 24, "num_dl": 6, "num_ul": 6, "antennas_per_ap": 4},
    {"pilot_rule": "pretrained"},
    _HALF_APS,
    {"watt_price": 0.5},
    _HALF_APS | {"watt_price": 1.0, "num_aps": 48, "num_dl": 8, "num_ul": 8},
    {"beamforming": "mr", "num_aps": 32, "num_dl": 6, "num_ul": 6},
    {},
    {"pilot_rule": "pretrained", "link_rule": "pretrained"},
    {},
)
_LINK_MIX: tuple[Record, ...] = (
    {},
    _TWENTY,
    _AGENTS,
    {"num_aps": 40, "num_dl": 6, "num_ul": 16},
    {"beamforming": "mmse", "num_aps": 48},
    {},
    _TWENTY | _AGENTS,
    {"num_aps": 90, "num_dl": 14, "num_ul": 6, "antennas_per_ap": 1},
    _AGENTS | {"num_aps": 40, "num_dl": 8, "num_ul": 8, "power_rule": "pretrained"},
    {},
    {"watt_price": 0.5, "mode_rule": "pretrained"},
    {"duplex": "half", "num_aps": 24, "num_dl": 6, "num_ul": 6, "antennas_per_ap": 4},
    {"beamforming": "mr", "num_aps": 32, "num_dl": 6, "num_ul": 6},
)


_LARGE_SCALE_MIX = (
    *MIX[:11],
    _AGENTS,
    _TWENTY,
    {"beamforming": "mr", "num_aps": 32, "mode_rule": "strongest"},
)


def _load(mbps: float) -> Record:
    return {"dl_traffic_mbps": mbps, "ul_traffic_mbps": mbps}


def _deadline(blocks: int) -> Record:
    return {"step_s": 0.01, "deadline_s": blocks / 100, "episode_blocks": min(10 * blocks, 100)}


_SCHEDULE_MIX: tuple[Record, ...] = (
    {},
    _TWENTY | _load(20),
    _deadline(5) | {"packet_mbit": 1, "num_aps": 40, "num_dl": 5, "num_ul": 9},
    {},
    _load(45) | {"num_aps": 48, "num_dl": 9, "num_ul": 6, "mode_rule": "strongest"},
    _TWENTY | _load(20),
    {},
    _deadline(20) | {"packet_mbit": 3, "num_aps": 32, "num_dl": 6, "num_ul": 6},
)


# Networks from the literature, as changes to the default one. Fewer `bound_blocks` make a drop cheaper.
_SQUARE = {"placement": "square", "wrap_around": True, "num_aps": 100, "pilot_rule": "dcc", "qos_penalty": 0}
_SQUARE |= {"ul_power_dbm": 20, "pilot_power_dbm": 20, "ap_power_dbm": 23}
_DOWNLINK = {"num_dl": 40, "num_ul": 0, "duplex": "simplex"}
_NGO = _SQUARE | _DOWNLINK | {"antennas_per_ap": 1, "num_pilots": 20, "noise_dbm": -92}
_TEXTBOOK = _SQUARE | {"antennas_per_ap": 4, "num_pilots": 10, "noise_dbm": -94, "path_loss": "umi"}
_TEXTBOOK |= {"shadowing": "correlated", "shadowing_db": 4, "shadowing_distance_m": 13, "ap_height_m": 10}
_TEXTBOOK |= {"angular_spread_deg": 15}
_SAMPLED = {"beamforming": "local-mmse", "bound_blocks": 60}
_LINK_POWER_MIX: tuple[Record, ...] = (
    {},
    _TEXTBOOK | _SAMPLED | _DOWNLINK,
    {},
    _TEXTBOOK | _SAMPLED | _TWENTY,
    _TWENTY,
    _NGO,
    {},
    _TEXTBOOK | _TWENTY,
    {
        "num_aps": 24,
        "num_dl": 6,
        "num_ul": 9,
        "antennas_per_ap": 4,
        "mode_rule": "strongest",
        "link_rule": "dcc",
    },
)


def mix_for(task: Task, objective: str) -> tuple[Record, ...]:
    mixes = {"mode": _MODE_MIX, "link": _LINK_MIX, "schedule": _SCHEDULE_MIX, LARGE_SCALE: _LARGE_SCALE_MIX}
    mixes["link-power"] = _LINK_POWER_MIX
    if objective == "min":  # the objective of Ngo et al., so their network gets more turns
        mixes["link-power"] += (_NGO,) * 3
    return mixes.get(task.view) or mixes.get(task.name, MIX)
