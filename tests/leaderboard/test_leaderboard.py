"""`fdcf leaderboard`, in this process and on small networks."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import results, rows

from fdcf_gym.agents.kinds import kind_of
from fdcf_gym.baselines.modes.search import ModeSearch
from fdcf_gym.baselines.pilots.search import PilotSearch
from fdcf_gym.benchmark.scoring import score
from fdcf_gym.jobs.shards import evaluation_seeds
from fdcf_gym.leaderboard import boards, link_powers, measuring, traffic
from fdcf_gym.leaderboard.chain import score_chain
from fdcf_gym.leaderboard.far import far_section
from fdcf_gym.leaderboard.rows import Board, Row, Way
from fdcf_gym.leaderboard.verdicts import best_classical, verdict
from fdcf_gym.scenario import Scenario
from fdcf_gym.tasks.table import find_task

SMALL = ((6, 3, 2),)
SET = "--set num_aps=6 --set num_dl=3 --set num_ul=2 --set num_pilots=2 --set episode_blocks=1"


@pytest.fixture
def small_boards(monkeypatch):
    rules, _, searches = boards.SYSTEM.ways
    agents = Way("agents", (("pretrained",), ("pretrained",), ("strongest",), ("ratio",)))
    system = replace(boards.SYSTEM, sizes=SMALL, settings={"num_pilots": 2}, ways=(rules, agents, searches))
    powers = (Row("newton", "quick rule"), Row("equal", "quick rule", one_in=2), Row("fractional"))
    powers += (Row("pretrained", "agent"),)
    monkeypatch.setattr(boards, "SYSTEM", system)
    monkeypatch.setattr(boards, "MMSE_SYSTEM", replace(boards.MMSE_SYSTEM, sizes=SMALL, ways=(rules, agents)))
    monkeypatch.setattr(boards, "DECISIONS", (Board("Powers", "power", powers, SMALL, system.settings),))
    monkeypatch.setattr(boards, "OBJECTIVES", (replace(boards.OBJECTIVES[0], sizes=SMALL),))
    monkeypatch.setattr(boards, "OTHERS", ())
    # The network, the policies and the number of drops are those of "Powers": only the seeds differ.
    power = boards.CHALLENGES["power"]
    small = {"num_aps": 6, "num_dl": 3, "num_ul": 2, "num_pilots": 2, "episode_blocks": 1}
    monkeypatch.setattr(
        boards, "CHALLENGES", {"power": replace(power, settings=small, seeds=power.seeds[:2])}
    )
    monkeypatch.setattr(boards, "FAR", boards.FAR[2:5])
    for name in ("SCHEDULES", "LOADS"):
        own = [
            replace(each, sizes=SMALL, rows=each.rows[-2:], one_in=1) for each in getattr(boards, name)[:2]
        ]
        monkeypatch.setattr(boards, name, own)
    cancelled = [
        replace(each, sizes=SMALL, rows=each.rows[:2], one_in=1) for each in boards.CANCELLATION[:3:2]
    ]
    monkeypatch.setattr(boards, "CANCELLATION", cancelled)
    unknown = [replace(each, sizes=SMALL, one_in=1) for each in boards.AP_CSI[::5]]
    monkeypatch.setattr(boards, "AP_CSI", unknown)
    links = [replace(link_powers.BOARDS[0], sizes=SMALL), replace(link_powers.BOARDS[-1], sizes=((6, 3, 0),))]
    monkeypatch.setattr(link_powers, "BOARDS", links)


@pytest.mark.slow
def test_page_and_csv_agree_with_benchmarks(fdcf, tmp_path, small_boards, monkeypatch):
    # A folder as the first release began it, with a part that stands for something else.
    (tmp_path / "board/parts").mkdir(parents=True)
    plan = {"format": 1, "command": "leaderboard", "episodes": 2, "digests": {"table 0's pretrained": "0"}}
    (tmp_path / "board/plan.json").write_text(json.dumps(plan))
    np.savez(tmp_path / "board/parts/leaderboard-0-0.npz", reward=np.full((1, 1), 1e6))
    measured = []

    def counted(settings, source, seeds):
        measured.append((settings.task.name, str(settings.record()), source.name, seeds))
        return score(settings, source, seeds)

    monkeypatch.setattr(measuring, "score", counted)
    fdcf("leaderboard --episodes 2 --out board --resume")
    assert len(set(measured)) == len(measured)

    fdcf(f"benchmark --task association --policies zf-ia --episodes 2 {SET} --out paper")
    fdcf(f"benchmark --policies pretrained --episodes 2 {SET} --set pilot_rule=pretrained --out agents")
    fdcf(f"benchmark --policies newton,equal --episodes 1 {SET} --out one")
    agents = results("agents")["pretrained"]["reward"] / results("paper")["zf-ia"]["reward"]
    equal = results("one")["equal"]["reward"] / results("one")["newton"]["reward"]
    table = {(line["board"], line["row"]): line for line in rows("board/leaderboard.csv")}
    assert float(table["The whole system", "pretrained + pretrained"]["ratio"]) == pytest.approx(agents, 1e-5)
    assert float(table["Powers", "equal"]["ratio"]) == pytest.approx(equal, 1e-5)
    page = (tmp_path / "board/leaderboard.md").read_text("utf-8")
    assert f"| {agents:.3f} [" in next(line for line in page.splitlines() if line.startswith("| + pilots"))
    fewer = page.partition("| policy, on 1 drops")[2].partition("##")[0]
    agent = boards.CHALLENGES["power"].score(["pretrained"]).policies["pretrained"]
    assert f"| `power` | `equal` | `newton` | 2 | {agent['score']:.1f} [" in page.split("\n## ")[1]
    assert page.count("`equal`") - 1 == fewer.count("`equal`") == fewer.count("`newton`") == 1
    assert "ceiling" not in page and (tmp_path / "board/cancellation.png").exists()
    mmse_gain = float(table["An unknown channel between APs", "MMSE"]["ratio"])
    assert f"{mmse_gain:.2f} times at 0 dB" in " ".join(page.split())
    assert (tmp_path / "board/ap-csi.png").exists()
    assert f"| estimates | {results('one')['equal']['reward']:.2f} | {equal:.3f} |" in page
    assert ("Powers", "fractional") in table and "fractional" not in page.partition("## Link powers")[0]
    assert f"| `fractional` | {float(table['Link powers, default', 'fractional']['reward']):.2f} |" in page
    assert f"| {100 * float(table['Schedules', 'triage']['lost']):.1f} " in page.partition("| `triage`")[2]
    assert "| small | mode |" in page and ("Far from the default, small", "triage") in table
    assert "## MMSE beams" in page and "## Other objectives" in page  # the docs link to these

    # Changed boards take over no part that has only their place in common.
    measured.clear()
    swapped = replace(boards.DECISIONS[0], rows=(*boards.DECISIONS[0].rows[:2], Row("max-min")))
    monkeypatch.setattr(boards, "DECISIONS", (swapped,))
    fdcf("leaderboard --episodes 2 --out board --resume")
    assert [name for _, _, name, _ in measured] == ["max-min"] * 2


@pytest.mark.slow
def test_a_chain_searches_once_and_scores_as_the_stacked_searches_do(small_boards, monkeypatch):
    (table,) = measuring.plan_tables([boards.SYSTEM], 1)
    stages = [(entry.settings, entry.source) for entry in table.entries if entry.row.chained]
    seeds, calls = evaluation_seeds(0, 2), []
    alone = score(*stages[-1], seeds)
    for search in (PilotSearch, ModeSearch):

        def counted(self, known, parts, original=search._search):
            calls.append(self.task)
            return original(self, known, parts)

        monkeypatch.setattr(search, "_search", counted)
    chain = score_chain(stages, seeds)
    assert calls == ["pilot", "pilot", "mode", "mode"]
    np.testing.assert_array_equal(chain["se"][:, -1], alone["se"])
    assert (np.diff(chain["rules_ms"], axis=1) > 0).all()


@pytest.mark.parametrize(
    ("title", "view"),
    [("Powers", "full"), ("Powers from gains", "large-scale"), ("Modes", "full"), ("Links", "full")],
)
def test_unseen_sizes_are_not_trained_on(title, view):
    (board,) = (board for board in boards.OTHERS if board.title == f"{title}, unseen sizes")
    mixes = kind_of(find_task(board.task, view, Scenario())).mix
    trained = {(mix.get("num_aps", 64), mix.get("num_dl", 10), mix.get("num_ul", 10)) for mix in mixes}
    assert not trained & set(board.sizes)
    assert title == "Powers" or all(dl != ul for _, dl, ul in board.sizes)


@pytest.mark.parametrize(
    ("lead", "words"),
    [(1.0, "agent beats rule by 10.0 %"), (-1.0, "rule beats agent by 10.0 %"), (0.0, "agent and rule tie")],
)
def test_a_verdict_names_the_winner_only_outside_the_interval(lead, words):
    (table,) = measuring.plan_tables(
        [Board("Powers", "power", (Row("newton"), Row("pretrained")), SMALL)], 40
    )
    for name, reward, ms in (
        ("newton", np.full(40, 10.0), 1),
        ("pretrained", 10 + lead + np.tile([-1, 1], 20), 2),
    ):
        ones = np.ones((40, 1))
        scores = {"reward": reward[:, None], "se": np.ones((40, 1, 5)), "outage": 0 * ones}
        table.scores[name] = scores | {"decision_ms": ms * ones, "rules_ms": ones}
        table.figures[name] = table.on_first(name, 40)
    said = verdict(table, "pretrained", best_classical(table, "pretrained"), ("agent", "rule"))
    assert said.startswith(words)
    assert f"takes {0.5 if lead < 0 else 2} times as long" in said


@pytest.mark.parametrize(
    ("lead", "words"),
    [
        (-1.0, "Worse than the plain rule: the mode agent."),
        (0.0, "No clear gain over the plain rule: the mode agent."),
        (1.0, "). Short of the best rule: the mode agent behind `greedy`."),
        (2.0, "All of them help."),
    ],
)
def test_the_far_section_says_where_an_agent_stops_helping(lead, words):
    (table,) = measuring.plan_tables([replace(boards.FAR[2], one_in=1)], 40)
    ones, noise = np.ones((40, 1)), np.tile([[-0.5], [0.5]], (20, 1))
    for name, gain in {"both": 0, "greedy": 2, "strongest": -3, "pretrained": lead + noise}.items():
        table.scores[name] = {"reward": 10 * ones + gain, "se": np.ones((40, 1, 4)), "outage": 0 * ones}
        table.scores[name] |= {"decision_ms": ones, "rules_ms": ones}
        table.figures[name] = table.on_first(name, 40)
    *_, markdown, _, findings = far_section([table])
    assert "| `both` 10.0 | `greedy` 12.0, +2.0 [" in markdown
    assert words in findings


@pytest.mark.parametrize(("interval", "words"), [(None, "Too few drops differ to tell"), ([-1, 1], "ties")])
def test_a_traffic_verdict_without_an_interval_is_no_tie(interval, words):
    agent = {"drops": 2, "ms": 1.0, "lost_difference_interval": interval}
    figures = {"triage": {"lost": 0.1, "ms": 1.0}, "pretrained": agent}
    assert words in traffic._verdict(SimpleNamespace(figures=figures, on_first=lambda *_: agent))
