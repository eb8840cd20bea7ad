"""How each of a policy's results is shown in a table."""

from fdcf_gym.benchmark.tables import milliseconds, with_interval
from fdcf_gym.support.types import Record

# By key: the title, and the format. The baseline's name goes into the braces.
_COLUMNS = {
    "method": ("method", ""),
    "knows": ("knows", ""),
    "score": ("score", ".1f"),
    "reward": ("reward", ".2f"),
    "difference": ("vs {}", "+.2f"),
    "sum_se": ("sum SE", ".1f"),
    "dl_se": ("DL", ".1f"),
    "ul_se": ("UL", ".1f"),
    "sum_mbps": ("Mbit/s", ".0f"),
    "ue_se_p5": ("5 % UE", ".2f"),
    "outage": ("outage", ".1%"),
    "consumed_w": ("W", ".1f"),
    "mbit_per_joule": ("Mbit/J", ".1f"),
    "decision_ms": ("decision ms", ""),
    # The usual table ends here.
    "min_ue_se": ("least SE", ".2f"),
    "se_95_likely": ("95 %-likely SE", ".2f"),
    "infeasible": ("infeasible", ".1%"),
    "seeds": ("seeds", "d"),
    "lost": ("lost", ".1%"),
    "lost_difference": ("lost vs {}", "+.1%"),
    "ue_lost_p90": ("90 % UE lost", ".1%"),
    "delay_ms": ("delay ms", ".1f"),
    "delivered_packets": ("packets delivered", ".2f"),
    "lost_packets": ("packets lost", ".2f"),
}
GIVEN_DROPS_NOTE = "The intervals hold for these given drops alone, and say nothing of others."


def failure_key(results: Record) -> str:
    """The key of the result that counts failures: "lost" with traffic, and otherwise "outage"."""
    return "lost" if "lost" in results else "outage"


def what_was_played(about: Record) -> str:
    """The start of a table's caption and of a plot's title."""
    if "distinct_drops" not in about:
        return f"Task {about['task']}, {about['episodes']} drop(s)"
    counts = about["distinct_drops"] if about["sweep"] else [about["distinct_drops"]]
    distinct = " or ".join(map(str, dict.fromkeys(counts)))
    return f"Task {about['task']}, {about['episodes']} episode(s) on {distinct} distinct given drop(s)"


def usual_columns(results: Record) -> list[str]:
    keys = [key for key in _COLUMNS if key != "score" or key in results]  # only a challenge has a score
    return [failure_key(results) if key == "outage" else key for key in keys[: keys.index("decision_ms") + 1]]


def _has_interval(key: str, is_chosen: bool) -> bool:
    """Whether a column shows its 95 % interval. `is_chosen` says that the user listed the columns."""
    return key.endswith(("difference", "score")) or (is_chosen and key in ("reward", "lost"))


def title_of(key: str, baseline: str, is_chosen: bool) -> str:
    title = _COLUMNS[key][0].format(baseline)
    return f"{title} [95 %]" if _has_interval(key, is_chosen) else title


def cell(key: str, results: Record, is_baseline: bool, is_chosen: bool) -> str:
    value, spec = results[key], _COLUMNS[key][1]
    if value is None or (is_baseline and key.endswith("difference")):
        return ""
    if not spec:
        return value if isinstance(value, str) else milliseconds(value)
    ends = results[f"{key}_interval"] if _has_interval(key, is_chosen) else None
    return with_interval(value, ends, spec).replace("%", " %")
