"""`fdcf leaderboard`, in this process and on small networks."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import results, rows

from fdcf_gym.agents.kinds import kind_of
from fdcf_gym.benchmark.challenges import challenges
from fdcf_gym.benchmark.scoring import score
from fdcf_gym.cli import main
from fdcf_gym.leaderboard import boards, measuring, tables
from fdcf_gym.leaderboard.rows import Board, Row
from fdcf_gym.leaderboard.sections import SECTIONS
from fdcf_gym.scenario import Scenario
from fdcf_gym.tasks.table import find_task

DOCS = Path(__file__).parents[2] / "docs"
SMALL = ((6, 3, 2),)
SET = "--set num_aps=6 --set num_dl=3 --set num_ul=2 --set num_pilots=2 --set episode_blocks=1"
POLICIES = (Row("newton"), Row("equal", one_in=2), Row("pretrained", settings={"pilot_rule": "overlap"}))
POWERS = Board("Powers", "power", POLICIES, SMALL, {"num_pilots": 2})


@pytest.fixture
def use(monkeypatch):
    """Gives a section other boards."""
    return lambda name, *own: monkeypatch.setitem(SECTIONS, name, SECTIONS[name]._replace(boards=own))


def numbers(page, row):
    """The numbers in the first line of a table that names `row`."""
    line = next(line for line in page.splitlines() if f"`{row}`" in line)
    return [float(number) for number in re.findall(r"-?\d+\.\d+", line)]


def names(board):
    return {row.name for row in board.rows + board.extra}


def test_figures_agree_with_benchmarks(fdcf, use):
    # The challenge has the network, the policies and the number of drops of POWERS: only the seeds differ.
    small = {"num_aps": 6, "num_dl": 3, "num_ul": 2, "num_pilots": 2, "episode_blocks": 1}
    challenge = replace(challenges()["power"], settings=small, seeds=challenges()["power"].seeds[:2])
    use("powers", POWERS)
    use("challenges", replace(boards.CHALLENGES[0], challenge=challenge))
    fdcf("leaderboard --episodes 2 --sections powers,challenges --out board")
    fdcf(f"benchmark --policies newton --episodes 2 {SET} --out two")
    fdcf(f"benchmark --policies pretrained --episodes 2 {SET} --set pilot_rule=overlap --out agent")
    fdcf(f"benchmark --policies newton,equal --episodes 1 {SET} --out one")
    ratios = {
        "pretrained": results("agent")["pretrained"]["reward"] / results("two")["newton"]["reward"],
        "equal": results("one")["equal"]["reward"] / results("one")["newton"]["reward"],
    }
    lines = {(line["section"], line["row"]): line for line in rows("board/leaderboard.csv")}
    for name, ratio in ratios.items():
        assert float(lines["powers", name]["ratio"]) == pytest.approx(ratio, 1e-5)
        shown = numbers(Path("board/leaderboard.md").read_text("utf-8"), name)
        assert shown[0] == pytest.approx(ratio, abs=5e-4)
    expected = challenge.score(["pretrained"]).policies["pretrained"]["score"]
    assert float(lines["challenges", "pretrained"]["score"]) == pytest.approx(expected, 1e-5)


def test_of_rows_with_one_name_the_best_is_shown_and_is_the_reference(fdcf, use):
    tries = tuple(Row(policy, "half") for policy in ("equal", "newton", "random"))
    use("duplex-objectives", replace(POWERS, rows=(*tries, Row("equal", "full"))))
    Path("docs").mkdir()
    for file in ("full-duplex.md", "leaderboard.csv"):
        Path("docs", file).write_bytes((DOCS / file).read_bytes())
    fdcf("leaderboard --episodes 2 --sections duplex-objectives --out board --update docs")
    fdcf(f"benchmark --policies newton,equal --episodes 2 {SET} --out two")
    newton, equal = (results("two")[name]["reward"] for name in ("newton", "equal"))
    assert [line["policy"] for line in rows("board/leaderboard.csv")] == ["newton", "equal"]
    page = Path("docs/full-duplex.md").read_text("utf-8")
    assert re.search(rf"\| Powers \| {newton:.2f} \(.*%\) \| {equal / newton:.2f} ", page)


def test_a_policy_is_played_once_and_resumed_only_as_itself(fdcf, use, monkeypatch):
    played = []

    def counted(settings, source, seeds):
        played.extend([source.name] * len(seeds))
        return score(settings, source, seeds)

    monkeypatch.setattr(measuring, "score", counted)
    use("powers", POWERS, replace(POWERS, title="Again", one_in=2))
    fdcf("leaderboard --episodes 2 --sections powers --out board")
    assert sorted(played) == ["equal", "newton", "newton", "pretrained", "pretrained"]
    played.clear()
    use("powers", replace(POWERS, rows=(*POLICIES[:2], Row("max-min"))))
    fdcf("leaderboard --episodes 2 --sections powers --out board --resume")
    assert played == ["max-min"] * 2


def test_an_update_renews_one_section_and_keeps_the_rest(fdcf, use):
    Path("docs").mkdir()
    for file in ("leaderboard.md", "leaderboard.csv"):
        Path("docs", file).write_bytes((DOCS / file).read_bytes())
    use("powers", POWERS)
    fdcf("leaderboard --episodes 2 --sections powers --out board --update docs")
    before, after = ((folder / "leaderboard.md").read_text("utf-8") for folder in (DOCS, Path("docs")))
    for marker, side in (("<!-- powers -->", 0), ("### Pilots", 1)):
        assert after.split(marker)[side] == before.split(marker)[side]
    (table,) = json.loads(Path("board/leaderboard.json").read_bytes())["tables"]
    shown = numbers(after.split("<!-- powers -->")[1], "equal")
    assert shown[0] == pytest.approx(table["policies"]["equal"]["ratio"], abs=5e-4)
    old, new = rows(DOCS / "leaderboard.csv"), rows("docs/leaderboard.csv")
    assert [line["num_aps"] for line in new if line["section"] == "powers"] == ["6"] * 3
    assert [line for line in new if line["section"] != "powers"] == [
        line for line in old if line["section"] != "powers"
    ]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--sections mode", "modes"),
        ("--update nowhere", "leaderboard.md"),
        ("--sections far --update .", "<!-- far -->"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_measured(flags, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("leaderboard.md").write_text("<!-- far -->\nMine\n<!-- modes -->\n<!-- end -->\n")
    Path("leaderboard.csv").touch()
    assert main(f"leaderboard --out board {flags}".split())
    assert words in capsys.readouterr().err
    assert not Path("board").exists()


def test_the_manual_has_every_section_and_every_row():
    lines = rows(DOCS / "leaderboard.csv")
    for name, section in SECTIONS.items():
        assert f"<!-- {name} -->" in (DOCS / section.page).read_text("utf-8")
        count = sum(len(board.sizes) * len(names(board)) for board in section.boards)
        assert sum(line["section"] == name for line in lines) == count


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in SECTIONS if name not in ("challenges", "others")])
def test_each_section_shows_itself_from_one_drop(fdcf, use, name):
    section = SECTIONS[name]
    unnamed = [board for board in section.boards if "scenario" not in board.settings]
    small = [
        replace(board, sizes=SMALL, extra=tuple(row for row in board.extra if row.source)[:1])
        for board in unnamed[:2]
    ]
    use(name, *small)
    fdcf(f"leaderboard --episodes 1 --sections {name} --out board")
    assert len(rows("board/leaderboard.csv")) == sum(len(names(board)) for board in small)
    assert ("| --" in Path("board", section.page).read_text("utf-8")) == bool(section.table)
    assert Path("board", section.picture).is_file() == bool(section.draw)


@pytest.mark.parametrize(
    ("key", "change", "best"), [("reward", "difference", "high"), ("lost", "lost_difference", "low")]
)
def test_the_best_rule_earns_most_or_loses_least(key, change, best):
    values = {"plain": 0.3, "low": 0.1, "high": 0.4, "pretrained": 0.9}
    figures = {name: {key: value, change: value - 0.3} for name, value in values.items()}
    table = measuring.Table(replace(POWERS, rows=(Row("plain"),)), SMALL[0], [], figures)
    scale = 100 if key == "lost" else 1
    expected = [scale * value for value in (0.3, values[best] - 0.3, 0.6)]
    assert numbers(tables.gains([table]), best) == pytest.approx(expected)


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
