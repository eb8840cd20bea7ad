"""`fdcf leaderboard`: every baseline and shipped agent on every task."""

import math
from functools import partial
from pathlib import Path

from fdcf_gym.benchmark.report import RESULTS_FORMAT
from fdcf_gym.benchmark.scoring import score
from fdcf_gym.benchmark.statistics import interval_of_ratio, summarise
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.jobs.folder import claim
from fdcf_gym.jobs.parts import Measure, collect, evaluation_seeds, without_failures
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.leaderboard import boards
from fdcf_gym.leaderboard.page import Table, draw_leaderboard, leaderboard_page
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.support.files import json_bytes, write_atomically
from fdcf_gym.support.types import Record


def _tables(episodes: int) -> list[Table]:
    groups = {"zf": boards.ZF_BOARDS, "mmse": boards.MMSE_BOARDS, "objectives": boards.OBJECTIVE_BOARDS}
    tables = [
        Table(group, board, {"num_dl": ues, "num_ul": ues}, math.ceil(episodes * board.share_of_drops), {})
        for group, each in groups.items()
        for board in each
        for ues in boards.UES_PER_DIRECTION
    ]
    unseen = boards.Board("", "power", ("newton", "pretrained"), "newton", (("episode_blocks", 1),))
    sizes = (dict(zip(("num_aps", "num_dl", "num_ul"), size, strict=True)) for size in boards.UNSEEN_SIZES)
    return tables + [Table("sizes", unseen, size, episodes, {}) for size in sizes]


def leaderboard(episodes: int, folder: Path, workers: Workers, resume: bool) -> str:
    seeds, tables = evaluation_seeds(0, episodes), _tables(episodes)
    settings = [
        make_settings(table.board.task, **dict(table.board.settings), **table.size) for table in tables
    ]
    sources = {
        (index, name): find_policy(name, settings[index].spaces)
        for index, table in enumerate(tables)
        for name in table.board.policies
    }
    digests = {
        f"table {index}'s {name}": source.digest for (index, name), source in sources.items() if source.digest
    }
    plan = claim(folder, {"command": "leaderboard", "episodes": episodes, "digests": digests}, resume)
    measures = {
        (index, name): Measure(partial(score, settings[index], source), seeds[: tables[index].episodes])
        for (index, name), source in sources.items()
    }
    results = without_failures(collect(measures, folder, workers, "leaderboard"))

    for (index, name), scores in results.items():
        paired = results[index, tables[index].board.baseline]
        rewards = scores["reward"].mean(1), paired["reward"].mean(1)
        tables[index].policies[name] = {
            "method": sources[index, name].method,
            **summarise(settings[index].scenario, scores, paired),
            "ratio": float(rewards[0].mean() / rewards[1].mean()),
            "ratio_interval": interval_of_ratio(*rewards),
        }
    records: list[Record] = [
        {"task": own.task.name, "scenario": own.record(), "episodes": table.episodes}
        | {"baseline": table.board.baseline, "policies": table.policies}
        for table, own in zip(tables, settings, strict=True)
    ]
    record = {"format": RESULTS_FORMAT, "versions": plan["versions"], "tables": records}
    write_atomically(folder / "leaderboard.json", json_bytes(record))
    draw_leaderboard(tables, folder / "leaderboard.png")
    write_atomically(folder / "leaderboard.md", leaderboard_page(tables, episodes).encode())
    return f"Saved leaderboard.md, leaderboard.png and leaderboard.json in {folder}"
