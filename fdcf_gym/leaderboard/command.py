"""`fdcf leaderboard`: measure sections, and put their tables between the markers of a page."""

import csv
import re
from collections import defaultdict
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

_CSV = "leaderboard.csv"


def _place(name: str) -> re.Pattern[str]:
    """What stands between a section's two markers."""
    return re.compile(f"(?<=<!-- {name} -->\n)(?:(?!<!--).)*(?=<!-- end -->)", re.DOTALL)


def _read(folder: Path, names: list[str]) -> tuple[dict[str, str], list[Record]]:
    """The named sections' pages in `folder`, by file name, and the CSV lines of all other sections."""
    files = sorted({SECTIONS[name].page for name in names})
    try:
        pages = {file: (folder / file).read_text("utf-8") for file in files}
        figures = (folder / _CSV).read_text("utf-8")
    except (OSError, UnicodeError) as error:
        needed = f"{', '.join(files)} and {_CSV}"
        raise UserError(f"--update needs a folder with {needed}, such as docs: {error}") from None
    for name in names:
        file = SECTIONS[name].page
        if not _place(name).search(pages[file]):
            raise UserError(f"Add the lines <!-- {name} --> and <!-- end --> to {folder / file}.")
    lines = list(csv.DictReader(figures.splitlines()))
    if not all(line.get("section") for line in lines):
        raise UserError(f"{folder / _CSV} does not name each line's section. Leave out --update.")
    return pages, [line for line in lines if line["section"] in SECTIONS.keys() - names]


def write(measured: dict[str, list[Table]], folder: Path, pages: dict[str, str], kept: list[Record]) -> None:
    """Save the sections' pictures, `pages` with their tables, and their CSV lines beside the `kept`."""
    lines = list(kept)
    for name, tables in measured.items():
        section = SECTIONS[name]
        blocks = [section.table(tables)] if section.table else []
        if section.draw:
            save_figure(section.draw(tables), folder / section.picture)
            blocks.append(f"![{section.caption or tables[0].board.title}]({section.picture})")
        filling = "".join(f"\n{block}\n" for block in blocks) + "\n"
        pages[section.page] = _place(name).sub(filling, pages[section.page])
        lines += csv_lines(name, tables)
    lines.sort(key=lambda line: list(SECTIONS).index(line["section"]))
    write_atomically(folder / _CSV, csv_file(lines))
    for file, page in pages.items():
        write_atomically(folder / file, page.encode())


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
    blank: dict[str, str] = defaultdict(str)
    for name in names:
        blank[SECTIONS[name].page] += f"## {name}\n<!-- {name} -->\n<!-- end -->\n\n"
    write(measured, folder, blank, [])
    if update:
        write(measured, update, *_read(update, names))
    return f"Saved {', '.join(blank)}, the pictures, {_CSV} and leaderboard.json in {folder}"
