"""How the figures of the releases in fixtures/ were played. The tests play them again in the same way."""

import numpy as np
from helpers import FIXTURES, make, play
from stable_baselines3.common.vec_env import VecEnv

FIGURES = {
    "mode": ("mode", "random", {}),
    "mode, strongest": ("mode", "strongest", {"ap_duplex": "half", "watt_price": 0.5}),
    "mode, agent": ("mode", "pretrained", {}),
    "mode, search": ("mode", "search", {}),
    "link": ("link", "random", {"objective": "fair", "speed_mps": 3}),
    "link, ratio": ("link", "ratio", {"beamforming": "mmse", "mode_rule": "strongest"}),
    "link, agent": ("link", "pretrained", {"watt_price": 0.5}),
    "link, search": ("link", "search", {"objective": "fair"}),
    "compact powers": ("power", "random", {"view": "compact"}),
    "compact pilots": ("pilot-sequential", "random", {"view": "compact"}),
    "large-scale": ("power", "sampled", {"view": "large-scale", "objective": "fair"}),
    "large-scale, agent": ("power", "pretrained", {"view": "large-scale"}),
}

# Rate beyond a backlog earns nothing, so rounding can move `newton`'s powers far under traffic.
TRAFFIC = {"deadline_s": 0.02, "packet_mbit": 0.5, "episode_blocks": 10, "power_rule": "equal"}
SINGLE_ANTENNAS = {"num_aps": 8, "antennas_per_ap": 1, "num_dl": 5, "num_ul": 5, "radius_m": 200}
MOSTLY_IDLE = TRAFFIC | {"num_aps": 4, "num_dl": 20, "num_ul": 20, "beamforming": "mmse"}
MOSTLY_IDLE |= {"dl_traffic_mbps": 2, "ul_traffic_mbps": 2}
THIRD_FIGURES = {
    "schedule": ("schedule", "random", TRAFFIC),
    "schedule, usual rule": ("schedule", "m-lwdf", TRAFFIC | {"speed_mps": 3}),
    "schedule, agent": ("schedule", "pretrained", TRAFFIC),
    "schedule, agent, mostly idle": ("schedule", "pretrained", MOSTLY_IDLE),
    "compact schedule": ("schedule", "random", TRAFFIC | {"view": "compact"}),
    "compact schedule, mostly idle": ("schedule", "random", MOSTLY_IDLE | {"view": "compact"}),
    "compact modes": ("mode", "random", {"view": "compact"}),
    "compact modes, priced": ("mode", "random", {"view": "compact", "watt_price": 0.5, "beamforming": "mr"}),
    "compact modes, MMSE": ("mode", "random", {"view": "compact", "beamforming": "mmse"}),
    "compact modes, single antennas": ("mode", "random", SINGLE_ANTENNAS | {"view": "compact"}),
    "mode agent, single antennas": ("mode", "pretrained", SINGLE_ANTENNAS),
    "objective function": ("power", "newton", {"objective": "own_policies:per_watt"}),
    "objective function, modes": ("mode", "strongest", {"objective": "own_policies:per_watt"}),
    "newton, dense": ("power", "newton", {"num_aps": 16, "num_dl": 10, "num_ul": 10, "radius_m": 150}),
}

LOCAL = {"bound": "hardening", "beamforming": "local-mmse", "bound_blocks": 20}
CORRELATED = {"angular_spread_deg": 15, "ap_height_m": 10}
FOURTH_FIGURES = {
    "hardened ZF": ("power", "equal", {"bound": "hardening", "bound_blocks": 20, "link_rule": "dcc"}),
    "hardened MR, priced": ("power", "random", {"bound": "hardening", "beamforming": "mr", "watt_price": 1}),
    "local MMSE": ("power", "random", LOCAL | CORRELATED | {"mode_rule": "strongest", "pilot_rule": "dcc"}),
    "link powers": ("link-power", "random", {"link_rule": "largest"}),
    "link powers, local MMSE": ("link-power", "reliance", LOCAL | {"watt_price": 0.5}),
    "link powers, agent": ("link-power", "pretrained", {}),
    "link powers, agent for the least SE": ("link-power", "pretrained", {"objective": "min"}),
    "correlated, moving": ("power", "equal", CORRELATED | {"speed_mps": 3, "beamforming": "mmse"}),
    "unknown G": ("link", "ratio", {"ap_csi_error_db": -10, "beamforming": "mmse", "power_rule": "equal"}),
    "own beams": ("power", "equal", {"beamforming": "own_policies:tilted_beams"}),
    "wrapped square": ("power", "equal", {"placement": "square", "wrap_around": True, "speed_mps": 30}),
    "pilot agent": ("pilot", "pretrained", {}),
    "pilot agent, in turn": ("pilot-sequential", "pretrained", {}),
    "power agent": ("power", "pretrained", {"watt_price": 0.5}),
    "association agent": ("association", "pretrained", {}),
    "joint agent": ("joint", "pretrained", {}),
}
# These agents have been replaced since. Their old runs must play as they did.
_REPLACED = "mode", "schedule", "pilot", "link"
OLD_AGENTS = {task: FIXTURES / f"release-48cb9c5/shipped-{task}-run" for task in _REPLACED}


def digest(observation):
    """A few sums that notice any entry, and its place."""
    flat = np.ravel(observation).astype(float)
    return [float(flat @ np.cos(turn * np.arange(flat.size))) for turn in (0, 1, 2.5)]


def figures_of(name):
    task, policy, settings = (FIGURES | THIRD_FIGURES | FOURTH_FIGURES)[name]
    policy = OLD_AGENTS.get(task, policy) if policy == "pretrained" else policy
    steps = [step for seed in range(2) for step in play(make(task, **settings), policy, seed)]
    return [[step[1], step[4]["reward"], *digest(step[0])] for step in steps]


def play_on(env, policy, observation, steps):
    """Each step's rewards and observation, across the ends of episodes; and the last observation."""
    seen = []
    for _ in range(steps):
        if hasattr(env, "possible_agents"):
            observation, rewards, *_ = env.step(
                {agent: np.tanh(row[1:2]) for agent, row in observation.items()}
            )
            seen.append([*rewards.values(), *digest(list(observation.values()))])
            observation = observation if env.agents else env.reset()[0]
            continue
        observation, reward, *ends, _ = env.step(policy.predict(observation, deterministic=True)[0])
        seen.append([*np.ravel(reward).tolist(), *digest(observation)])
        if np.any(ends) and not isinstance(env, VecEnv) and not hasattr(env, "num_envs"):
            observation = env.reset()[0]
    return seen, observation
