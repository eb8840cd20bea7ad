"""The field's scenarios: a UE's SE for each beamformer, what full duplex adds, and the sampling error."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fdcf_gym.benchmark.drawing import new_figure
from fdcf_gym.benchmark.scoring import build_bare, score
from fdcf_gym.benchmark.statistics import interval, summarise
from fdcf_gym.benchmark.tables import text_table, with_interval
from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.jobs.shards import Measure
from fdcf_gym.paper.figure import Context, save_paper_figure
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.support.files import csv_bytes, write_atomically
from fdcf_gym.support.types import Array, Arrays


class Case(NamedTuple):
    """A policy in a named scenario. It plays the first `1 / divisor` of the drops, since costs differ."""

    scenario: str
    beamforming: str
    policy: str
    divisor: int
    variant: str = ""
    task: str = "power"
    clusters: str = "all"

    def settings(self, **changes: object) -> Settings:
        keywords = (
            {"beamforming": self.beamforming, "cluster_rule": self.clusters}
            | _VARIANTS[self.variant]
            | changes
        )
        return make_settings(self.task, self.scenario, **keywords)


_VARIANTS: dict[str, dict[str, object]] = {
    "": {},
    "instantaneous": {"bound": "instantaneous", "episode_blocks": 30},
    "half duplex": {"duplex": "half"},
    "half-duplex APs": {"ap_duplex": "half", "mode_rule": "greedy"},
    "greedy modes": {"mode_rule": "greedy"},
    "heap pilots": {"pilot_rule": "heap"},
}
_DISTRIBUTIONS = (
    Case("textbook-uplink", "mr", "equal", 2),
    Case("textbook-uplink", "local-mr", "equal", 2),
    Case("textbook-uplink", "local-mr", "equal", 2, clusters="dcc"),
    Case("textbook-uplink", "local-mmse", "equal", 2),
    Case("textbook-uplink", "local-partial-mmse", "equal", 2, clusters="dcc"),
    Case("textbook-uplink", "zf", "equal", 10),
    Case("textbook-uplink", "mmse", "equal", 10),
    Case("textbook-uplink", "mmse", "equal", 2, "instantaneous"),
    Case("ngo-uplink", "mr", "equal", 1),
    Case("ngo-uplink", "mr", "max-min", 1),
    Case("textbook-downlink", "local-mr", "fractional", 2, task="link-power"),
    Case("textbook-downlink", "local-mr", "fractional", 2, task="link-power", clusters="dcc"),
    Case("textbook-downlink", "local-mmse", "fractional", 2, task="link-power"),
    Case("textbook-downlink", "local-partial-mmse", "fractional", 2, task="link-power", clusters="dcc"),
    Case("textbook-downlink", "local-mmse", "lbfgs", 10, task="link-power"),
    Case("ngo-downlink", "local-mr", "proportional", 1, task="link-power"),
    Case("ngo-downlink", "local-mr", "max-min", 4, task="link-power"),
)
_FULL_DUPLEX = Case("textbook-full-duplex", "local-mmse", "newton", 10)
_COMPARISONS = (
    *(
        _FULL_DUPLEX._replace(beamforming=beamforming, variant=variant)
        for beamforming in ("mr", "local-mr", "local-mmse", "zf", "mmse")
        for variant in ("", "half duplex", "half-duplex APs", "greedy modes")
    ),
    _FULL_DUPLEX._replace(variant="heap pilots"),
    _FULL_DUPLEX._replace(policy="zf-ia"),
    _FULL_DUPLEX._replace(policy="zf-ia", variant="heap pilots"),
)
_SAMPLING = "sampling"
_SAMPLE_BLOCKS = (12, 50, 200, 800)
_REFERENCE_BLOCKS = 8000
VARIED: tuple[str, ...] = ()  # the command refuses every setting
EPISODES = 200


def plan(context: Context) -> dict[Case | str, Measure]:
    measures: dict[Case | str, Measure] = {_SAMPLING: context.measure(_measure_sampling, 40)}
    for case in (*_DISTRIBUTIONS, *_COMPARISONS):
        settings = case.settings()
        run = partial(score, settings, find_policy(case.policy, settings.spaces))
        measures[case] = context.measure(run, case.divisor)
    return measures


def _play_samples(seed: int) -> Arrays:
    """Each UE's SE, (samples, UEs), in one drop. The last sample is the reference."""
    se: dict[str, list[Array]] = {"equal": [], "promised": []}
    actions = []
    for blocks in (*_SAMPLE_BLOCKS, _REFERENCE_BLOCKS):
        settings = _FULL_DUPLEX.settings(bound_blocks=blocks, episode_blocks=len(_SAMPLE_BLOCKS) + 3)
        env, newton = build_bare(settings, find_policy("newton", settings.spaces), seed % 2**32)
        equal = find_policy("equal", settings.spaces).build(env, None)
        observation = env.reset(seed=seed)[0]
        actions.append(newton.predict(observation)[0])
        se["equal"].append(env.step(equal.predict(observation)[0])[4]["se"])
        se["promised"].append(env.step(actions[-1])[4]["se"])
    # With local beams, an action asks for the same watts whatever the sample.
    se["delivered"] = [env.step(action)[4]["se"] for action in actions]
    return {name: np.array(values) for name, values in se.items()}


def _measure_sampling(seeds: range) -> Arrays:
    drops = [_play_samples(seed) for seed in seeds]
    return {name: np.array([drop[name] for drop in drops]) for name in drops[0]}


def _distributions(context: Context, results: dict[Case | str, Arrays]) -> str:
    scenarios = list(dict.fromkeys(case.scenario for case in _DISTRIBUTIONS))
    figure, panels = new_figure(2, 11, 4.2 * (len(scenarios) // 2), rows=len(scenarios) // 2)
    rows, lines = [], []
    for case in _DISTRIBUTIONS:
        se = results[case]["se"].mean(1)
        figures = [np.percentile(se, 5), np.median(se), se.mean()]
        names = [case.scenario, case.beamforming, case.policy, case.variant or "hardening"]
        efficiency = summarise(case.settings().scenario, results[case], None)["mbit_per_joule"]
        rows.append([*names, len(se), *figures, case.task, case.clusters, efficiency])
        cells = [str(len(se)), *(f"{value:.2f}" for value in (*figures, efficiency))]
        lines.append([case.task, *names, case.clusters, *cells])
        is_clustered = case.clusters != "all"
        label = ", ".join(
            filter(None, (case.beamforming, case.policy, case.variant, is_clustered * case.clusters))
        )
        axes = panels[scenarios.index(case.scenario)]
        # A scheme on clusters has the colour of the one before it, in which all APs serve.
        style = (
            {"ls": ":", "color": axes.lines[-1].get_color()}
            if is_clustered
            else {"ls": "--" if case.variant else "-"}
        )
        axes.ecdf(se.ravel(), label=label, **style)
    for axes, scenario in zip(panels, scenarios, strict=True):
        axes.set(title=scenario, xlabel="A UE's SE (bit/s/Hz)", ylabel="Share of UEs below", xlim=(0, None))
        axes.legend(loc="lower right", fontsize="small")
    names, columns = ["scenario", "beamforming", "policy", "bound"], ["drops", "p5", "median", "mean"]
    save_paper_figure(
        context, "field", figure, [*names, *columns, "task", "clusters", "mbit_per_joule"], rows
    )
    table = text_table(["task", *names, "clusters", *columns, "Mbit/J"], lines, 6)
    return f"A UE's SE in bit/s/Hz, and the network's energy efficiency\n\n{table}"


def _comparisons(context: Context, results: dict[Case | str, Arrays]) -> str:
    num_dl, rows, lines = _FULL_DUPLEX.settings().scenario.num_dl, [], []
    for case in _COMPARISONS:
        se, outage = results[case]["se"].mean(1), results[case]["outage"].mean()
        plain = _FULL_DUPLEX._replace(beamforming=case.beamforming)
        change = (se - results[plain]["se"].mean(1)).sum(1)
        sums, ends = [part.sum(1).mean() for part in (se, se[:, :num_dl], se[:, num_dl:])], interval(change)
        names = [case.beamforming, case.policy, case.variant or "full duplex"]
        rows.append([*names, *sums, outage, change.mean(), *(ends or (None, None))])
        lines.append([*names, *(f"{value:.1f}" for value in sums), f"{100 * outage:.1f} %"])
        lines[-1].append("" if case == plain else with_interval(change.mean(), ends, "+.1f"))
    header = ["beamforming", "policy", "variant", "sum_se", "dl_se", "ul_se", "outage", "change"]
    write_atomically(
        context.folder / "field-duplex.csv", csv_bytes([*header, "change_low", "change_high"], rows)
    )
    return (
        f"{_FULL_DUPLEX.scenario}, {len(se)} drop(s). The change in sum SE [95 %] is from full duplex with "
        f"newton and the same beams\n\n{text_table(header, lines, 3)}"
    )


def _sampling(context: Context, se: Arrays) -> str:
    error = se["equal"] - se["equal"][:, -1:]
    promised, delivered = (se[name].sum(-1).mean(0) for name in ("promised", "delivered"))
    columns = {
        "ue_rms_error": np.sqrt(np.mean(error**2, (0, 2))),
        "equal_sum_error": error.sum(-1).mean(0),
        "newton_promised": promised,
        "newton_delivered": delivered,
        "newton_sum_error": promised - delivered,
    }
    header = ["bound_blocks", *columns]
    rows = list(zip((*_SAMPLE_BLOCKS, _REFERENCE_BLOCKS), *columns.values(), strict=True))
    write_atomically(context.folder / "field-sampling.csv", csv_bytes(header, rows))
    lines = [[str(blocks), *(f"{value:.3f}" for value in figures)] for blocks, *figures in rows]
    return (
        f"The sampling error in bit/s/Hz against the last row: {_FULL_DUPLEX.scenario} with "
        f"{_FULL_DUPLEX.beamforming}, {len(error)} drop(s)\n\n{text_table(header, lines, 0)}"
    )


def finish(context: Context, results: dict[Case | str, Arrays]) -> str:
    tables = _distributions(context, results), _comparisons(context, results)
    return "\n\n".join([*tables, _sampling(context, results[_SAMPLING])])
