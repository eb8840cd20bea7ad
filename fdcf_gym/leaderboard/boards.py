"""Which comparisons the leaderboard makes."""

from collections.abc import Iterable
from typing import NamedTuple

from fdcf_gym.policies.catalogue import baselines_for


class Board(NamedTuple):
    title: str
    task: str
    policies: tuple[str, ...]
    baseline: str
    settings: tuple[tuple[str, object], ...]
    note: str = ""
    share_of_drops: float = 1.0


def _board(
    title: str, task: str, policies: Iterable[str], baseline: str, note: str = "", **settings: object
) -> Board:
    return Board(title, task, (*policies, "pretrained"), baseline, tuple(settings.items()), note)


UES_PER_DIRECTION = (10, 20)
_FAST_JOINT = ("random", "equal", "fractional", "max-min", "heap+newton", "overlap+newton")
_MMSE = {"beamforming": "mmse"}

ZF_BOARDS = (
    _board("Power", "power", baselines_for("power"), "zf-ia", episode_blocks=1),
    _board(
        "Association",
        "association",
        baselines_for("association"),
        "zf-ia",
        "The two `zf-ia` policies switch links off by the paper's rule. The other baselines keep all on. "
        "The reward puts no price on a link, so there is little to gain from switching one off.",
        episode_blocks=1,
    ),
    _board("Pilots", "pilot", baselines_for("pilot"), "heap", "Powers are equal."),
    _board("Pilots, one at a time", "pilot-sequential", baselines_for("pilot"), "heap"),
    _board("Joint", "joint", _FAST_JOINT, "heap+newton", "The first block has heap pilots for every policy."),
    _board(
        "Joint, against ZF-IA",
        "joint",
        ("zf-ia-nonrobust", "zf-ia"),
        "zf-ia",
        "ZF-IA is too slow for the table above, so this one has fewer drops and blocks.",
        episode_blocks=2,
    )._replace(share_of_drops=1 / 3),
)
MMSE_BOARDS = (
    _board("Power", "power", ("equal", "newton"), "newton", episode_blocks=1, **_MMSE),
    _board("Association", "association", ("newton",), "newton", episode_blocks=1, **_MMSE),
    _board("Pilots", "pilot", ("heap", "overlap"), "heap", **_MMSE),
    _board("Pilots, one at a time", "pilot-sequential", ("heap",), "heap", **_MMSE),
    _board("Joint", "joint", _FAST_JOINT[-2:], "heap+newton", **_MMSE),
)
OBJECTIVE_BOARDS = (
    _board(
        "Least SE",
        "power",
        ("equal", "newton"),
        "newton",
        "Here `newton` is the exact optimum, so no agent can pass it.",
        objective="min",
        episode_blocks=1,
    ),
    _board(
        "Proportional fairness",
        "power",
        ("equal", "newton"),
        "newton",
        "`newton` maximises each block's weighted sum rate, and does not plan ahead.",
        objective="fair",
    ),
)

# (APs, DL UEs, UL UEs) that the power agent never trained on.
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
