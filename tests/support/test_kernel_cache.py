"""The compiler's cache, on a tiny package whose kernel takes a helper and constants from other files."""

import importlib
import os
import resource
import shutil
import subprocess
import sys

import numba
import pytest
from helpers import ROOT

from fdcf_gym.support import jit, kernel_cache

SOURCES = {
    "__init__": "",
    "constants": "import numpy as np\nSCALE = 10\nSHIFT = 100\nTABLE = np.zeros(2000)\nUNUSED = 1\n",
    "deep": """
from fdcf_gym.support.jit import inlined
from tiny.constants import SCALE

@inlined
def scaled(x):
    return SCALE * x + 0
""",
    "helper": """
from fdcf_gym.support.jit import compiled
from tiny.deep import scaled

@compiled
def helper(x):
    return scaled(x) + 1
""",
    "main": """
from fdcf_gym.support.jit import compiled
from tiny import constants
from tiny.helper import helper

@compiled
def kernel(x):
    def shifted(y):
        return y + constants.SHIFT + constants.TABLE[1000]
    return shifted(helper(x))
""",
}


class Tiny:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, source in SOURCES.items():
            (folder / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            del sys.modules[name]

    def imported(self):
        self.forget()
        return importlib.import_module("tiny.main").kernel

    def run(self):
        """The kernel's result after a fresh import, and whether it came from the cache."""
        kernel = self.imported()
        return kernel(2), bool(kernel.stats.cache_hits)


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python misses an edit within the same second
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    package = Tiny(tmp_path / "tiny")
    monkeypatch.syspath_prepend(tmp_path)
    assert package.run() == (121, False)
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("helper", "+ 1", "+ 2"), 122),
        (("deep", "+ 0", "+ 5"), 126),
        (("constants", "SCALE = 10", "SCALE = 20"), 141),
        (("constants", "SHIFT = 100", "SHIFT = 200"), 221),
        (("constants", "UNUSED = 1", "TABLE[1000] = 7"), 128),
    ],
)
def test_an_edit_of_what_a_kernel_uses_compiles_it_again(tiny, edit, expected):
    tiny.edit(*edit)
    assert [tiny.run(), tiny.run()] == [(expected, False), (expected, True)]


def test_other_edits_do_not_but_other_options_do(tiny, monkeypatch):
    tiny.edit("constants", "UNUSED = 1", "UNUSED = 2")
    assert tiny.run() == (121, True)
    monkeypatch.setitem(jit._OPTIONS, "fastmath", False)
    assert tiny.run() == (121, False)


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_next(tiny):
    running = tiny.imported()
    tiny.edit("deep", "+ 0", "+ 5")
    assert running(2.0) == 121
    assert tiny.imported()(2.0) == 126


@pytest.mark.parametrize("damage", [lambda old: old[:40], lambda old: old[:999] + b"?" * 8 + old[1007:]])
def test_a_damaged_cache_is_replaced(tiny, damage):
    for path in tiny.folder.glob("__pycache__/*"):
        path.write_bytes(damage(path.read_bytes()))
    assert [tiny.run(), tiny.run()] == [(121, False), (121, True)]


def test_a_full_disk_costs_a_compile_and_brings_back_no_old_code(tiny):
    tiny.edit("main", "y +", "y + 1 +")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        on_the_full_disk = tiny.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [on_the_full_disk, tiny.run()] == [(122, False), (122, False)]


def test_a_folder_that_is_lost_after_the_import_costs_a_compile(tiny):
    kernel = tiny.imported()
    shutil.rmtree(tiny.folder / "__pycache__")
    (tiny.folder / "__pycache__").touch()  # a file in a folder's place blocks even root
    assert kernel(2) == 121


def test_compiling_is_announced_once(tiny, capsys, monkeypatch):
    monkeypatch.delenv(kernel_cache._ANNOUNCED, raising=False)
    capsys.readouterr()
    tiny.edit("deep", "+ 0", "+ 5")
    tiny.run()
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), err.count("compiling")) == ("", 1, 1)


@pytest.mark.slow
def test_another_process_loads_the_cache_in_silence(tiny):
    code = "from tiny.main import kernel; print(kernel(2), len(kernel.stats.cache_hits))"
    variables = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tiny.folder.parent, env=variables, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("121.0 1\n", "")
