"""`fdcf leaderboard`: measure sections, and put their tables between the markers of a page."""

import csv
import re
from pathlib import Path

from fdcf_gym.benchmark.drawing import save_figure
from fdcf_gym.jobs.folder import claim
from fdcf_gym.jobs.shards import evaluation_seeds
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.leaderboard.measuring import Table, measure_tables, plan_tables
from fdcf_gym.leaderboard.records import csv_file, csv_lines, json_file
from fdcf_gym.leaderboard.sections import SECTIONS
from fdcf_gym.support.errors import UserError, check_choice
from fdcf_gym.support.files import write_atomically
from fdcf_gym.support.types import Record

_PAGE, _CSV = "leaderboard.md", "leaderboard.csv"


def _place(name: str) -> re.Pattern[str]:
    """What stands between a section's two markers."""
    return re.compile(f"(?<=<!-- {name} -->\n)(?:(?!<!--).)*(?=<!-- end -->)", re.DOTALL)


def _read(folder: Path, names: list[str]) -> tuple[str, list[Record]]:
    """The page in `folder`, and the CSV lines of all sections but the named ones."""
    try:
        page, figures = ((folder / file).read_text("utf-8") for file in (_PAGE, _CSV))
    except (OSError, UnicodeError) as error:
        raise UserError(f"--update needs a folder with {_PAGE} and {_CSV}, such as docs: {error}") from None
    for name in names:
        if not _place(name).search(page):
            raise UserError(f"Add the lines <!-- {name} --> and <!-- end --> to {folder / _PAGE}.")
    lines = list(csv.DictReader(figures.splitlines()))
    if not all(line.get("section") for line in lines):
        raise UserError(f"{folder / _CSV} does not name each line's section. Leave out --update.")
    return page, [line for line in lines if line["section"] in SECTIONS.keys() - names]


def write(measured: dict[str, list[Table]], folder: Path, page: str, kept: list[Record]) -> None:
    """Save the sections' pictures, `page` with their tables in it, and their CSV lines beside the `kept`."""
    lines = list(kept)
    for name, tables in measured.items():
        section = SECTIONS[name]
        blocks = [section.table(tables)] if section.table else []
        if section.draw:
            save_figure(section.draw(tables), folder / section.picture)
            blocks.append(f"![{tables[0].board.title}]({section.picture})")
        page = _place(name).sub("".join(f"\n{block}\n" for block in blocks) + "\n", page)
        lines += csv_lines(name, tables)
    lines.sort(key=lambda line: list(SECTIONS).index(line["section"]))
    write_atomically(folder / _CSV, csv_file(lines))
    write_atomically(folder / _PAGE, page.encode())


def leaderboard(
    episodes: int,
    folder: Path,
    workers: Workers,
    resume: bool,
    sections: str | None = None,
    update: Path | None = None,
) -> str:
    names = [name.strip() for name in sections.split(",")] if sections else list(SECTIONS)
    for name in names:
        check_choice("section", name, SECTIONS)
    if update:
        _read(update, names)  # to refuse before the long wait
    measured = {name: plan_tables(SECTIONS[name].boards, evaluation_seeds(0, episodes)) for name in names}
    tables = [table for section in measured.values() for table in section]
    # The plan holds no checksums: they are in the parts' names, so a changed agent is measured again.
    chosen = {"sections": names} if sections else {}
    claim(folder, {"command": "leaderboard", "episodes": episodes, **chosen}, resume)
    measure_tables([table for table in tables if not table.board.challenge], folder, workers)
    for table in tables:
        if table.board.challenge:
            measure_tables([table], folder / "challenges" / table.board.challenge.name, workers)
    write_atomically(folder / "leaderboard.json", json_file(tables))
    write(measured, folder, "".join(f"## {name}\n<!-- {name} -->\n<!-- end -->\n\n" for name in measured), [])
    if update:
        write(measured, update, *_read(update, names))
    return f"Saved {_PAGE}, its pictures, {_CSV} and leaderboard.json in {folder}"
