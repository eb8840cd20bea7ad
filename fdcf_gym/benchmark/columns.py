"""How each of a policy's results is shown in a table."""

from collections.abc import Container

from fdcf_gym.benchmark.handovers import HandoverResults
from fdcf_gym.benchmark.part import Column, PartResults
from fdcf_gym.benchmark.tables import milliseconds, with_interval
from fdcf_gym.benchmark.traffic import TrafficResults
from fdcf_gym.support.types import Record

_PARTS: tuple[PartResults, ...] = (TrafficResults(), HandoverResults())
_NEEDS_WATTS = "That needs a network that consumes power, and a result from a release that measures it."
_PRINTED = {
    "method": Column("method", ""),
    "knows": Column("knows", ""),
    "score": Column("score", ".1f", "Score", "Only a challenge has one: see fdcf_gym.challenges()."),
    "reward": Column("reward", ".2f", "Reward"),
    "difference": Column("vs {}", "+.2f", "Reward minus {}'s"),
    "sum_se": Column("sum SE", ".1f", "Sum SE (bit/s/Hz)"),
    "dl_se": Column("DL", ".1f", "DL sum SE (bit/s/Hz)"),
    "ul_se": Column("UL", ".1f", "UL sum SE (bit/s/Hz)"),
    "sum_mbps": Column("Mbit/s", ".0f"),
    "ue_se_p5": Column("5 % UE", ".2f"),
    "outage": Column("outage", ".1%", "Outage (% of UEs)"),
    "consumed_w": Column("W", ".1f"),
    "mbit_per_joule": Column("Mbit/J", ".1f", "Energy efficiency (Mbit/J)", _NEEDS_WATTS),
    "decision_ms": Column("decision ms", ""),
}
COLUMNS = _PRINTED | {
    "min_ue_se": Column("least SE", ".2f", "Least SE (bit/s/Hz)"),
    "se_95_likely": Column("95 %-likely SE", ".2f", "95 %-likely SE (bit/s/Hz)"),
    "infeasible": Column("infeasible", ".1%"),
    "seeds": Column("seeds", "d"),
    **{key: column for part in _PARTS for key, column in part.columns.items()},
}
GIVEN_DROPS_NOTE = "The intervals hold for these given drops alone, and say nothing of others."


def parts_in(keys: Container[str]) -> list[PartResults]:
    """The parts of the world that these scores, or these results, tell of."""
    return [part for part in _PARTS if part.key in keys]


def failure_key(results: Record) -> str:
    """The key of the result that counts failures: "outage", unless a part such as traffic has its own."""
    return next((part.failure_key for part in parts_in(results) if part.failure_key), "outage")


def what_was_played(about: Record) -> str:
    """The start of a table's caption and of a plot's title."""
    if "distinct_drops" not in about:
        return f"Task {about['task']}, {about['episodes']} drop(s)"
    counts = about["distinct_drops"] if about["sweep"] else [about["distinct_drops"]]
    distinct = " or ".join(map(str, dict.fromkeys(counts)))
    return f"Task {about['task']}, {about['episodes']} episode(s) on {distinct} distinct given drop(s)"


def usual_columns(results: Record) -> list[str]:
    keys = [key for key in _PRINTED if key != "score" or key in results]  # only a challenge has a score
    keys += [key for part in parts_in(results) for key in part.printed]
    return [failure_key(results) if key == "outage" else key for key in keys]


def _has_interval(key: str, results: Record, is_chosen: bool) -> bool:
    """Whether a column shows its 95 % interval. `is_chosen` says that the user listed the columns."""
    return key.endswith(("difference", "score")) or (is_chosen and f"{key}_interval" in results)


def title_of(key: str, results: Record, baseline: str, is_chosen: bool) -> str:
    title = COLUMNS[key].title.format(baseline)
    return f"{title} [95 %]" if _has_interval(key, results, is_chosen) else title


def cell(key: str, results: Record, is_baseline: bool, is_chosen: bool) -> str:
    value, spec = results[key], COLUMNS[key].spec
    if value is None or (is_baseline and key.endswith("difference")):
        return ""
    if not spec:
        return value if isinstance(value, str) else milliseconds(value)
    ends = results[f"{key}_interval"] if _has_interval(key, results, is_chosen) else None
    return with_interval(value, ends, spec).replace("%", " %")
