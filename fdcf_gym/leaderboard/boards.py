"""Which comparisons the leaderboard makes. A row that has a role is on the page; all are in the CSV file."""

from collections.abc import Iterable, Iterator

from fdcf_gym.benchmark.challenges import challenges
from fdcf_gym.leaderboard.rows import Board, Row, Way, size_of
from fdcf_gym.support.types import Record

_PAPER, _CLASSICAL = "the paper's", "classical"
_AGENT = Row("pretrained", "agent")
_SEARCH = Row("search", "local search", one_in=6)
_GREEDY = Row("greedy", _CLASSICAL)
_RANDOM = Row("random")
_QUICK_PILOTS = (Row("heap", _PAPER), Row("overlap", _CLASSICAL), Row("dcc", _CLASSICAL), _GREEDY)
_CLUSTERS = (Row("dcc", _CLASSICAL), Row("largest", _CLASSICAL))
CHALLENGES = challenges()
_TEN, _TWENTY = ((64, 10, 10),), (size_of(CHALLENGES["power"]),)
_MMSE = {"beamforming": "mmse"}

_RULES = Way("classical rules", (("newton",), ("overlap",), ("both", "greedy"), ("all", "greedy")))
_AGENTS = Way("agents", (("pretrained",),) * 4)
_SEARCHES = Way("search", (("newton",), *(("search",),) * 3), one_in=12, chained=True)

SYSTEM = Board(
    "The whole system",
    "power",
    (Row("zf-ia", task="association", label="the paper's scheme"),),
    _TWENTY,
    ways=(_RULES, _AGENTS, _SEARCHES),
)
MMSE_SYSTEM = Board("MMSE beams", "power", (Row("newton"),), _TWENTY, _MMSE, 3, ways=(_RULES, _AGENTS))


def _ten_and_challenge(name: str) -> tuple[tuple[int, int, int], ...]:
    return (*_TEN, size_of(CHALLENGES[name]))


DECISIONS = (
    Board(
        "Powers",
        "power",
        (
            Row("zf-ia", _PAPER),
            Row("equal", _CLASSICAL),
            Row("newton", _CLASSICAL),
            Row("wmmse", _CLASSICAL),
            _AGENT,
            Row("sampled", _CLASSICAL),
            Row("pretrained-large-scale", "agent"),
            _SEARCH,
            Row("zf-ia-nonrobust", one_in=30),
            Row("fractional"),
            Row("max-min"),
            _RANDOM,
        ),
        _ten_and_challenge("power"),
        note="The reward lets a policy give up a UE for a price, which `zf-ia` never does while all floors "
        "can be met. `wmmse` knows no floors. The two that know the gains only hold one action for a whole "
        "drop, as most published learners do.",
    ),
    Board(
        "Pilots",
        "pilot",
        (*_QUICK_PILOTS, _AGENT, _SEARCH, _RANDOM),
        _ten_and_challenge("pilot"),
        note="Powers are equal.",
    ),
    Board(
        "Pilots",
        "pilot",
        (*_QUICK_PILOTS, _AGENT, _RANDOM),
        settings={"objective": "min", "power_rule": "max-min"},
        note='By the worst UE\'s SE: `objective="min"`, with `max-min` powers. '
        "The agent was trained for the sum.",
    ),
    Board(
        "Modes",
        "mode",
        (Row("both", _PAPER), Row("strongest", _CLASSICAL), _GREEDY, _AGENT, _SEARCH, _RANDOM),
        _ten_and_challenge("mode"),
        note="Each AP sleeps, sends, listens or does both. Powers are `newton`'s.",
    ),
    Board(
        "Modes",
        "mode",
        (
            Row("both", "full-duplex APs", settings={"ap_duplex": "full"}),
            Row("strongest", _CLASSICAL),
            _GREEDY,
            _AGENT,
            _SEARCH,
            _RANDOM,
        ),
        _TEN,
        {"ap_duplex": "half"},
        note='With `ap_duplex="half"` no AP does both. The first row keeps its full-duplex APs.',
    ),
    Board(
        "Modes",
        "mode",
        (Row("strongest", _CLASSICAL), Row("both", _PAPER), _GREEDY, _AGENT, _SEARCH),
        _TEN,
        {"watt_price": 0.5},
        note="With `watt_price=0.5` the reward pays for consumed power, so APs may sleep.",
    ),
    Board(
        "Links",
        "link",
        (Row("all", _CLASSICAL), Row("ratio", _PAPER), *_CLUSTERS, _GREEDY, _AGENT, _SEARCH, _RANDOM),
        _ten_and_challenge("link"),
        note="Switching a link off pays when it adds more interference than signal. Powers are `newton`'s.",
    ),
)

_WHAT_IS_ON = (
    Row("newton", label="everything on"),
    *(
        Row("newton", settings={f"{decision}_rule": policy}, label=label.format(decision))
        for decision in ("mode", "link")
        for policy, label in (("greedy", "greedy {}s"), ("pretrained", "{} agent"))
    ),
)
CANCELLATION = tuple(
    Board("Cancellation between APs", "power", _WHAT_IS_ON, _TEN, {"ap_cancellation_db": db}, one_in=3)
    for db in range(0, 41, 10)
)

_BEAMS_AND_MODES = tuple(
    Row("newton", settings=beams | modes, label=beams_label + modes_label)
    for beams_label, beams in (("ZF", {}), ("MMSE", _MMSE))
    for modes_label, modes in (("", {}), (", greedy modes", {"mode_rule": "greedy"}))
)
AP_CSI = tuple(
    Board("An unknown channel between APs", "power", _BEAMS_AND_MODES, _TEN, {"ap_csi_error_db": db})
    for db in (None, -30, -20, -10, -5, 0)
)

_SCHEDULERS = (
    *(Row(name, _CLASSICAL) for name in ("all", "max-weight", "proportional-fair", "m-lwdf")),
    *(Row(name, _CLASSICAL) for name in ("earliest-deadline", "triage")),
    _AGENT,
)


def _traffic(mbps: int) -> Record:
    return {"dl_traffic_mbps": mbps, "ul_traffic_mbps": mbps, "episode_blocks": 100}


def _challenge_traffic() -> Record:
    settings = CHALLENGES["schedule"].all_settings().record()
    return {name: round(settings[name]) for name in _traffic(0)}


SCHEDULES = (
    Board("Schedules", "schedule", _SCHEDULERS, (size_of(CHALLENGES["schedule"]),), _challenge_traffic()),
    Board("Schedules", "schedule", _SCHEDULERS, _TWENTY, _traffic(20)),
)
LOADS = tuple(
    Board("Offered load", "schedule", (_SCHEDULERS[0], *_SCHEDULERS[3:]), _TEN, _traffic(mbps), one_in=6)
    for mbps in range(10, 61, 10)
)

# For each task: its plain rule, the rule that is best on the default network, and that rule's rivals.
_FAR_RULES = {
    "power": ("equal", "newton", "wmmse", "search"),
    "pilot": ("heap", "overlap", "dcc", "greedy"),
    "mode": ("both", "greedy", "strongest"),
    "link": ("all", "greedy", "ratio", "dcc", "largest"),
    "schedule": ("all", "triage", "m-lwdf"),
}


def _far(
    name: str, size: tuple[int, int, int], mbps: int, tasks: Iterable[str] = _FAR_RULES, **settings: object
) -> Iterator[Board]:
    """One network's boards. Only the schedule task has traffic, of `mbps` for each UE."""
    for task in tasks:
        rows = (*map(Row, _FAR_RULES[task]), _AGENT)
        traffic, one_in = (_traffic(mbps) | {"episode_blocks": 50}, 15) if task == "schedule" else ({}, 5)
        yield Board(f"Far from the default, {name}", task, rows, (size,), settings | traffic, one_in)


FAR = (
    *_far("small", (4, 2, 2), 30, radius_m=100),
    *_far("dense", (16, 10, 10), 15, radius_m=150),
    *_far("single-antenna", (16, 10, 10), 15, antennas_per_ap=1, radius_m=200),
    *_far("one AP", (1, 10, 10), 10, antennas_per_ap=32, radius_m=200),
    *_far("mostly idle", (8, 60, 60), 2, ["schedule"], beamforming="mmse", radius_m=300),
)

_POWERS = (Row("newton"), Row("pretrained"), Row("equal"))
OBJECTIVES = (
    Board("Least SE", "power", _POWERS, settings={"objective": "min"}),
    Board(
        "Proportional fairness",
        "power",
        _POWERS,
        settings={"objective": "fair", "episode_blocks": 16},
        one_in=10,
    ),
)

# Sizes that the power agent never trained on, and those that the mode and link agents never did.
UNSEEN_SIZES = (
    (32, 4, 4),
    (32, 12, 8),
    (32, 30, 4),
    (32, 4, 30),
    (32, 30, 30),
    (56, 30, 30),
    (80, 12, 25),
    (96, 17, 5),
    (128, 4, 4),
    (128, 30, 30),
)
UNSEEN_UNEVEN_SIZES = ((32, 9, 4), (48, 7, 15), (64, 16, 8), (80, 12, 25), (100, 22, 12))

_ASSOCIATION = (Row("zf-ia"), Row("newton"), Row("pretrained"))
_PILOTS = (Row("heap"), Row("overlap"), Row("pretrained"))
_JOINT = (Row("heap+newton"), Row("overlap+newton"), Row("pretrained"))
_MODES = (Row("both"), Row("strongest"), Row("greedy"), Row("pretrained"))
_LINKS = (Row("all"), Row("ratio"), Row("greedy"), Row("pretrained"))
_FROM_GAINS = (Row("newton"), Row("sampled"), Row("pretrained-large-scale"))
_FEW_BLOCKS = {"episode_blocks": 4}  # the first has heap pilots, whatever the policy
OTHERS = (
    *(
        Board("Schedules, unseen", "schedule", _SCHEDULERS[-3:], sizes, _traffic(30) | changes, one_in=10)
        for sizes, changes in (
            (UNSEEN_UNEVEN_SIZES[::2], {}),
            (_TEN, {"deadline_s": 0.03, "packet_mbit": 0.5}),
            (_TEN, {"deadline_s": 0.4, "packet_mbit": 5, "episode_blocks": 200}),
        )
    ),
    Board("Association", "association", _ASSOCIATION, _TEN, one_in=5),
    Board("Association", "association", _ASSOCIATION, _TWENTY),
    Board("Pilots, one at a time", "pilot-sequential", _PILOTS, one_in=6),
    Board("Joint", "joint", _JOINT, settings=_FEW_BLOCKS, one_in=10),
    Board("Powers, MMSE", "power", _POWERS, settings=_MMSE, one_in=3),
    Board("Pilots, MMSE", "pilot", _PILOTS, settings=_MMSE, one_in=6),
    Board("Modes, MMSE", "mode", _MODES, settings=_MMSE, one_in=6),
    Board("Links, MMSE", "link", _LINKS, settings=_MMSE, one_in=6),
    Board("Association, MMSE", "association", _ASSOCIATION[1:], settings=_MMSE, one_in=6),
    Board("Pilots, one at a time, MMSE", "pilot-sequential", _PILOTS, settings=_MMSE, one_in=10),
    Board("Joint, MMSE", "joint", _JOINT, settings=_MMSE | _FEW_BLOCKS, one_in=10),
    Board("Powers, unseen sizes", "power", _POWERS[:2], UNSEEN_SIZES, one_in=6),
    Board("Powers from gains, unseen sizes", "power", _FROM_GAINS, UNSEEN_UNEVEN_SIZES, one_in=6),
    Board("Powers, without floors", "power", (Row("newton"), Row("wmmse")), settings={"qos_penalty": 0}),
    Board("Links, least SE", "link", (*_LINKS, *_CLUSTERS), _TEN, {"objective": "min"}, one_in=3),
    Board("Modes, unseen sizes", "mode", _MODES, UNSEEN_UNEVEN_SIZES, one_in=3),
    Board("Links, unseen sizes", "link", _LINKS, UNSEEN_UNEVEN_SIZES, one_in=3),
)
