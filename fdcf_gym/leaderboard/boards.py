"""Which comparisons the leaderboard makes."""

import itertools
from collections.abc import Iterator
from typing import Any

from fdcf_gym.benchmark.challenges import Challenge, challenges
from fdcf_gym.benchmark.methods import SEES_FUTURE
from fdcf_gym.leaderboard.link_powers import FIXED_POINT, STOPPED
from fdcf_gym.leaderboard.rows import Board, Row, Size, rows, size_of
from fdcf_gym.policies.catalogue import PRETRAINED, UNTRAINED
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.table import COMPACT, has_view

_TEN, _TWENTY = ((64, 10, 10),), ((64, 20, 20),)
_MMSE = {"beamforming": "mmse"}


def _challenge(challenge: Challenge) -> Board:
    task, settings = challenge.task, challenge.settings
    untrained = [UNTRAINED] * has_view(task, COMPACT)
    played, size = rows(challenge.plain, challenge.best, *untrained, PRETRAINED), size_of(task, **settings)
    return Board(f"Challenge {challenge.name}", task, played, (size,), settings, challenge=challenge)


def _stack(powers: str, *rules: str, one_in: int = 1) -> Row:
    """A power policy, on top of rules for the pilots, the modes and the links, or for the first of them."""
    settings = dict(zip(("pilot_rule", "mode_rule", "link_rule"), rules, strict=False))
    return Row(powers, " + ".join((powers, *rules)), settings, one_in)


CHALLENGES = tuple(map(_challenge, challenges().values()))

_STACKS = tuple(
    _stack(*stack)
    for choices in ((["newton"], ["overlap"], ["both", "greedy"], ["all", "greedy"]), [[PRETRAINED]] * 4)
    for decisions in range(1, 5)
    for stack in itertools.product(*choices[:decisions])
)
_PAPERS = Row("zf-ia", "the paper's scheme", task="association")
_SEARCHES = (_stack("newton", "search", "search", "search", one_in=12),)
SYSTEM = Board("The whole system", "power", (_PAPERS, *_STACKS), _TWENTY, extra=_SEARCHES, times_rules=True)
MMSE_SYSTEM = Board("MMSE beams", "power", _STACKS, _TWENTY, _MMSE, one_in=3, times_rules=True)

_SEARCH, _RANDOM = Row("search", one_in=6), Row("random")
POWERS = Board(
    "Powers",
    "power",
    rows("zf-ia", "equal", "newton", "wmmse", PRETRAINED, "sampled", "pretrained-large-scale"),
    extra=(_SEARCH, Row("zf-ia-nonrobust", one_in=30), *rows("fractional", "max-min"), _RANDOM),
)
_PILOT_RULES = rows("heap", "overlap", "dcc", "greedy", PRETRAINED)
PILOTS = Board("Pilots", "pilot", _PILOT_RULES, extra=(_SEARCH, _RANDOM))
_FULL_DUPLEX, _MODE_RULES = Row("both", settings={"ap_duplex": "full"}), rows("greedy", PRETRAINED)
_MODES, _PRICED = ((*rows(*first), *_MODE_RULES) for first in (("both", "strongest"), ("strongest", "both")))
_HALF_DUPLEX = (_FULL_DUPLEX, Row("strongest"), *_MODE_RULES)
MODES = (
    Board("Modes", "mode", _MODES, extra=(_SEARCH, _RANDOM)),
    Board("Modes", "mode", _HALF_DUPLEX, _TEN, {"ap_duplex": "half"}, extra=(_SEARCH, _RANDOM)),
    Board("Modes", "mode", _PRICED, _TEN, {"watt_price": 0.5}, extra=(_SEARCH,)),
)
_LINK_RULES = rows("all", "ratio", "dcc", "largest", "greedy", PRETRAINED)
LINKS = Board("Links", "link", _LINK_RULES, extra=(_SEARCH, _RANDOM))


def _link_powers(name: str, one_in: int, stopped: tuple[Row, ...] = (), **settings: Any) -> Board:
    played = (*rows("lbfgs", "equal", "proportional", "fractional", "reliance"), FIXED_POINT, Row(PRETRAINED))
    size = size_of("link-power", **settings)
    return Board(f"Link powers, {name}", "link-power", played, (size,), settings, one_in, stopped)


_FIELD = ("textbook-downlink", "textbook-full-duplex", "ngo-downlink")
LINK_POWERS = (
    _link_powers("default", 3, STOPPED),
    *(_link_powers(name, 3, STOPPED, scenario=name) for name in _FIELD),
    _link_powers("small", 10, num_aps=4, num_dl=2, num_ul=2, radius_m=100),
    _link_powers("dense", 10, num_aps=16, radius_m=150),
    _link_powers("large", 30, num_aps=200, num_dl=50, num_ul=50),
)


def _traffic(mbps: int, blocks: int = 100) -> Record:
    return {"dl_traffic_mbps": mbps, "ul_traffic_mbps": mbps, "episode_blocks": blocks}


_BY_DEADLINE = rows("earliest-deadline", "triage", PRETRAINED)
_SCHEDULERS = (*rows("all", "max-weight", "proportional-fair", "m-lwdf"), *_BY_DEADLINE)
SCHEDULES = (
    Board("Schedules", "schedule", _SCHEDULERS, _TWENTY, _traffic(20)),
    Board("Schedules", "schedule", _SCHEDULERS, _TEN, _traffic(30)),
)
LOADS = tuple(
    Board("Offered load", "schedule", (*rows("all", "m-lwdf"), *_BY_DEADLINE), _TEN, _traffic(mbps), one_in=6)
    for mbps in range(10, 61, 10)
)

_HANDOVER_RULES = (
    *rows("strongest", "stay", "hysteresis", "threshold", "priced", PRETRAINED),
    Row("foresight", f"foresight ({SEES_FUTURE})"),
)
HANDOVERS = tuple(
    Board("Handovers", "cluster", _HANDOVER_RULES, _TEN, {"speed_mps": mps, "episode_blocks": 30}, one_in=4)
    for mps in (1, 3, 10, 30)
)

_FAR_RULES = {  # each task's plain rule comes first
    "power": ("equal", "newton", "wmmse", "search"),
    "pilot": ("heap", "overlap", "dcc", "greedy"),
    "mode": ("both", "greedy", "strongest"),
    "link": ("all", "greedy", "ratio", "dcc", "largest"),
}


def _far_schedule(name: str, size: Size, mbps: int, **settings: object) -> Board:
    played, traffic = rows("all", "triage", "m-lwdf", PRETRAINED), _traffic(mbps, blocks=50)
    return Board(f"Far from the default, {name}", "schedule", played, (size,), settings | traffic, one_in=15)


def _far(name: str, size: Size, mbps: int, **settings: object) -> Iterator[Board]:
    """One network's boards. Only the schedule task has traffic, of `mbps` for each UE."""
    for task, rules in _FAR_RULES.items():
        yield Board(f"Far from the default, {name}", task, rows(*rules, PRETRAINED), (size,), settings, 5)
    yield _far_schedule(name, size, mbps, **settings)


FAR = (
    *_far("small", (4, 2, 2), 30, radius_m=100),
    *_far("dense", (16, 10, 10), 15, radius_m=150),
    *_far("single-antenna", (16, 10, 10), 15, antennas_per_ap=1, radius_m=200),
    _far_schedule("mostly idle", (8, 60, 60), 2, beamforming="mmse", radius_m=300),
    # Keep these out of the agents' training mixes.
    *_far("one AP (held out)", (1, 10, 10), 10, antennas_per_ap=32, radius_m=200),
    *_far("hall (held out)", (9, 6, 6), 30, antennas_per_ap=3, radius_m=50),
    *_far("rural (held out)", (12, 4, 8), 5, antennas_per_ap=8, radius_m=1500),
    *_far("munich (held out)", size_of("power", "munich"), 60, scenario="munich"),
)

_POWERS, _FAIR = rows("newton", PRETRAINED, "equal"), {"objective": "fair", "episode_blocks": 16}
OBJECTIVES = (
    Board("Least SE", "power", _POWERS, settings={"objective": "min"}),
    Board("Proportional fairness", "power", _POWERS, settings=_FAIR, one_in=10, has_ratios=False),
)

# Sizes that the power agent never trained on, and those that the mode and link agents never did.
_UNSEEN_SPARSE = ((32, 4, 4), (32, 12, 8), (32, 30, 4), (32, 4, 30), (32, 30, 30))
_UNSEEN = (*_UNSEEN_SPARSE, (56, 30, 30), (80, 12, 25), (96, 17, 5), (128, 4, 4), (128, 30, 30))
_UNSEEN_UNEVEN = ((32, 9, 4), (48, 7, 15), (64, 16, 8), (80, 12, 25), (100, 22, 12))

_NEWTON_AND_AGENT = rows("newton", PRETRAINED)
_ASSOCIATION = (Row("zf-ia"), *_NEWTON_AND_AGENT)
_PILOTS = rows("heap", "overlap", PRETRAINED)
_JOINT = rows("heap+newton", "overlap+newton", PRETRAINED)
_LINKS = rows("all", "ratio", "greedy", PRETRAINED)
_FROM_GAINS = rows("newton", "sampled", "pretrained-large-scale")
_FEW_BLOCKS = {"episode_blocks": 4}  # the first has heap pilots, whatever the policy
_MAX_MIN, _NGO = {"objective": "min", "power_rule": "max-min"}, {"scenario": "ngo-downlink"}
OTHERS = (
    *(
        Board("Schedules, unseen", "schedule", _BY_DEADLINE, sizes, _traffic(30) | changes, one_in=10)
        for sizes, changes in (
            (_UNSEEN_UNEVEN[::2], {}),
            (_TEN, {"deadline_s": 0.03, "packet_mbit": 0.5}),
            (_TEN, {"deadline_s": 0.4, "packet_mbit": 5, "episode_blocks": 200}),
        )
    ),
    Board("Pilots", "pilot", (*_PILOT_RULES, _RANDOM), settings=_MAX_MIN),
    Board("Link powers, exact", "link-power", rows("max-min", "lbfgs"), ((100, 40, 0),), _NGO, one_in=30),
    Board("Association", "association", _ASSOCIATION, _TEN, one_in=5),
    Board("Association", "association", _ASSOCIATION, _TWENTY),
    Board("Pilots, one at a time", "pilot-sequential", _PILOTS, one_in=6),
    Board("Joint", "joint", _JOINT, settings=_FEW_BLOCKS, one_in=10),
    Board("Powers, MMSE", "power", _POWERS, settings=_MMSE, one_in=3),
    Board("Pilots, MMSE", "pilot", _PILOTS, settings=_MMSE, one_in=6),
    Board("Modes, MMSE", "mode", _MODES, settings=_MMSE, one_in=6),
    Board("Links, MMSE", "link", _LINKS, settings=_MMSE, one_in=6),
    Board("Association, MMSE", "association", _NEWTON_AND_AGENT, settings=_MMSE, one_in=6),
    Board("Pilots, one at a time, MMSE", "pilot-sequential", _PILOTS, settings=_MMSE, one_in=10),
    Board("Joint, MMSE", "joint", _JOINT, settings=_MMSE | _FEW_BLOCKS, one_in=10),
    Board("Powers, unseen sizes", "power", _NEWTON_AND_AGENT, _UNSEEN, one_in=6),
    Board("Powers from gains, unseen sizes", "power", _FROM_GAINS, _UNSEEN_UNEVEN, one_in=6),
    Board("Powers, without floors", "power", rows("newton", "wmmse"), settings={"qos_penalty": 0}),
    Board("Links, least SE", "link", _LINK_RULES, _TEN, {"objective": "min"}, one_in=3),
    Board("Modes, unseen sizes", "mode", _MODES, _UNSEEN_UNEVEN, one_in=3),
    Board("Links, unseen sizes", "link", _LINKS, _UNSEEN_UNEVEN, one_in=3),
)
