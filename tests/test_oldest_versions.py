"""`make test-oldest` tests the versions that pyproject.toml promises."""

import tomllib

from helpers import ROOT
from packaging.requirements import Requirement
from packaging.version import Version


def test_each_lower_bound_is_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [lines for name, lines in project["optional-dependencies"].items() if name != "dev"]
    lines = (ROOT / "constraints-oldest.txt").read_text("utf-8").splitlines()
    pins = dict(line.split("==") for line in lines if line and not line.startswith("#"))
    for group in (project["dependencies"], *extras):
        for requirement in map(Requirement, group):
            (least,) = (bound.version for bound in requirement.specifier if bound.operator == ">=")
            if requirement.name != "torch":
                assert Version(pins[requirement.name]) == Version(least), requirement.name
