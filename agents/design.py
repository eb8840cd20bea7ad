"""The sizes and constants of the equivariant networks, for the torch ones and their compiled copies alike.

A layer's sizes are those of its input, of its hidden layer if it has one, and of its output.
"""

import math

from fdcf_gym.agents.traits import LINK_TRAITS, MODE_TRAITS
from fdcf_gym.model.objective import floor_sinr, objective_of
from fdcf_gym.scenario import Scenario

MAX_NATS = 60.0  # keeps sums of ratios within float32

POWER_LAYERS, LARGE_SCALE_LAYERS = 9, 5
POWER_WIDTH, POWER_FEATURES, POWER_MESSAGE = 32, 19, 12
POWER_READ = POWER_FEATURES + POWER_WIDTH, POWER_WIDTH
POWER_SEND = POWER_WIDTH, 4 * POWER_MESSAGE
POWER_UPDATE = POWER_WIDTH + 4 * POWER_MESSAGE, 48, POWER_WIDTH
POWER_CORRECT = POWER_WIDTH, 1
POWER_LOGIT_RANGE = -25.0, 12.0
POWER_TINY = 1e-12
NO_FLOOR_MARGIN = 10.0  # nats

MARGIN_SCORE = 6, 8, 1
MARGIN_LIMIT = 2
MARGIN_SCALE = 4  # the action's range is then within a short run's reach

PILOT_WIDTH, PILOT_NODE_FEATURES, PILOT_PAIR_FEATURES = 16, 5, 9
PILOT_DESCRIBE = PILOT_PAIR_FEATURES + 2 * PILOT_NODE_FEATURES, 32, PILOT_WIDTH
PILOT_SCORE = PILOT_WIDTH + PILOT_NODE_FEATURES, 32, 1
PILOT_ROUNDS = 2  # passes over the UEs in a deterministic action, so that early UEs see the later ones
PILOT_SHARPNESS = 5.0
PILOT_TIE_BREAK = 1e-4  # empty pilots score alike but for rounding, which must not decide
PILOT_TINY = 1e-9

MODE_ROUNDS = 4
MODE_WIDTH, MODE_AP_FEATURES, MODE_UE_FEATURES, MODE_MESSAGE = 32, 17, 7, 8
MODE_READ = MODE_AP_FEATURES + MODE_TRAITS + MODE_WIDTH, MODE_WIDTH
MODE_SEND = MODE_WIDTH, 5 * MODE_MESSAGE
MODE_ANSWER = MODE_UE_FEATURES + 2 * MODE_MESSAGE, MODE_WIDTH, 3 * MODE_MESSAGE
MODE_UPDATE = MODE_WIDTH + 9 * MODE_MESSAGE, 48, MODE_WIDTH
MODE_CORRECT = MODE_WIDTH, 4
MODE_TINY = 1e-6

LINK_ROUNDS = 3
LINK_WIDTH, LINK_FEATURES, LINK_SUMS, LINK_MESSAGE = 24, 15, 8, 8
LINK_READ = LINK_FEATURES, LINK_WIDTH
LINK_SEND = LINK_WIDTH, 2 * LINK_MESSAGE
LINK_STREAM = LINK_MESSAGE + LINK_SUMS + 2 + LINK_TRAITS, LINK_WIDTH
LINK_SHIFT = LINK_WIDTH, 2 * LINK_WIDTH
LINK_AP = LINK_MESSAGE + 1, LINK_WIDTH
LINK_UPDATE = LINK_WIDTH, LINK_WIDTH
LINK_CORRECT = LINK_WIDTH, 1
FIRST_LOGIT, DEAD_LOGIT = 3.0, 20.0  # links start likely to be on; a link with no load stays on
LINK_TINY = 1e-9


def log_floor_sinr(scenario: Scenario) -> float:
    """The natural log of the SINR that meets the rate floor, or minus infinity if no floor counts."""
    floor = floor_sinr(scenario) if objective_of(scenario).floor_penalty else 0.0
    return math.log(floor + 1e-9) if floor else -math.inf


def first_mode_logits(scenario: Scenario) -> list[float]:
    """The logits of an AP's four modes before the first round. Half-duplex APs cannot take the last."""
    return [0, 0, 0, 0 if scenario.num_modes == 4 else -math.inf]
