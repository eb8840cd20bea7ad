"""The paper's figure of sum SE against the number of UEs, with outage and reward beside it."""

import itertools
from functools import partial

from fdcf_gym.benchmark.drawing import band, new_figure, style
from fdcf_gym.benchmark.scoring import score
from fdcf_gym.benchmark.statistics import interval, mean_and_interval
from fdcf_gym.benchmark.tables import text_table, with_interval
from fdcf_gym.jobs.shards import Measure
from fdcf_gym.paper.figure import Context, interval_columns, save_paper_figure
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.support.types import Arrays

_PROPOSED = "Heap-FD + ZF-RD"
_BASE = {"pilot_rule": "heap", "duplex": "full", "csi": "estimated", "beamforming": "zf"}
_SCHEMES: dict[str, tuple[str, dict[str, str]]] = {
    _PROPOSED: ("zf-ia", {}),
    "Rand-FD + ZF-RD": ("zf-ia", {"pilot_rule": "random"}),
    "Heap-HD + ZF-RD": ("zf-ia", {"duplex": "half"}),
    "Heap-FD + ZF-NRD": ("zf-ia-nonrobust", {}),
    "Perfect CSI + ZF": ("zf-ia", {"csi": "perfect"}),
    "Heap-FD + MRT/MRC-RD": ("zf-ia", {"beamforming": "mr"}),
}
_UES = (4, 8, 12, 16, 20)
_FIGURES = {"sum_se": "Sum SE (bit/s/Hz)", "outage": "Outage (share of UEs)", "reward": "Reward"}
VARIED: tuple[str, ...] = ("num_dl", "num_ul", "episode_blocks", "link_rule", *_BASE)
EPISODES = 60


def plan(context: Context) -> dict[tuple[str, int], Measure]:
    measures: dict[tuple[str, int], Measure] = {}
    for (scheme, (policy, changes)), ues in itertools.product(_SCHEMES.items(), _UES):
        # The association task, since Algorithm 2 ends with its association step.
        settings = context.settings(
            "association", num_dl=ues, num_ul=ues, episode_blocks=1, **_BASE | changes
        )
        measures[scheme, ues] = context.measure(
            partial(score, settings, find_policy(policy, settings.spaces))
        )
    return measures


def finish(context: Context, results: dict[tuple[str, int], Arrays]) -> str:
    per_drop = {
        key: {name: values.mean(1) for name, values in (scores | {"sum_se": scores["se"].sum(-1)}).items()}
        for key, scores in results.items()
    }
    ranges = {
        key: {name: mean_and_interval(drops[name]) for name in _FIGURES} for key, drops in per_drop.items()
    }
    figure, panels = new_figure(3, 13, 4.6)
    for axes, (name, title) in zip(panels, _FIGURES.items(), strict=True):
        for index, scheme in enumerate(_SCHEMES):
            band(axes, _UES, [ranges[scheme, ues][name] for ues in _UES], scheme, **style(index))
        axes.set(xlabel="UEs in each direction, K = L", ylabel=title, xticks=_UES)
    figure.legend(handles=panels[0].get_lines(), loc="outside lower center", ncols=6)
    rows = [
        [*key, *itertools.chain(*ranges[key].values()), per_drop[key]["infeasible"].mean()] for key in ranges
    ]
    header = ["scheme", "ues_per_direction", *interval_columns(*_FIGURES), "infeasible"]
    save_paper_figure(context, "se", figure, header, rows)

    lines, proposed = [], per_drop[_PROPOSED, _UES[-1]]
    for scheme in _SCHEMES:
        scores = per_drop[scheme, _UES[-1]]
        lines.append([scheme, f"{scores['sum_se'].mean():.1f}", f"{100 * scores['outage'].mean():.1f} %"])
        for lead in (proposed[name] - scores[name] for name in ("sum_se", "reward")):
            lines[-1].append("" if scores is proposed else with_interval(lead.mean(), interval(lead), "+.1f"))
    header = ["scheme", "sum SE", "outage", "lead in sum SE [95 %]", "lead in reward [95 %]"]
    title = f"The lead of {_PROPOSED} at K = L = {_UES[-1]}, {len(context.seeds)} drop(s)"
    return f"{title}\n\n{text_table(header, lines)}"
