"""Rewrites the parts of the manual that come from the code. A test checks that they are current."""

import contextlib
import io
import os
import re
from dataclasses import fields
from pathlib import Path
from unittest import mock

from fdcf_gym import Scenario
from fdcf_gym.cli import main

DOCS = Path(__file__).parent
MARK = "<!-- docs/generate.py writes the rest of this page. -->"


def scenario_table():
    described = re.sub(r"\n {12}", " ", Scenario.__doc__.partition("Attributes:")[2].partition("Raises:")[0])
    meanings = dict(re.findall(r"(\w+): (.*)", described))
    defaults = {each.name: repr(each.default).replace("'", '"') for each in fields(Scenario)}
    rows = [f"| `{name}` | `{default}` | {meanings[name]} |" for name, default in defaults.items()]
    return "\n".join(["| setting | default | meaning |", "|---|---|---|", *rows])


def commands():
    sections = []
    for name in ("train", "benchmark", "reproduce", "leaderboard", "speed"):
        with (
            mock.patch.dict(os.environ, COLUMNS="90"),
            contextlib.redirect_stdout(shown := io.StringIO()),
            contextlib.suppress(SystemExit),
        ):
            main([name, "--help"])
        sections.append(
            f"## fdcf {name}\n\n```text\n{shown.getvalue().partition('Settings:')[0].strip()}\n```"
        )
    return "\n\n".join(sections)


def pages():
    for name, rest in (("settings.md", scenario_table()), ("cli.md", commands())):
        yield DOCS / name, f"{(DOCS / name).read_text('utf-8').partition(MARK)[0]}{MARK}\n\n{rest}\n"


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, "utf-8")
