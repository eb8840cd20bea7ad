"""What Python's documentation says that Windows does otherwise, acted out on any system."""

import errno
import json
import os
import platform
import subprocess
import sys
import types

import psutil
import pytest
from helpers import python

from fdcf_gym import cli
from fdcf_gym.speed import processes
from fdcf_gym.support import files, imports
from fdcf_gym.support.errors import UserError


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Windows")


def hold_open(monkeypatch, refusals):
    """No file can be replaced while a program has it open."""
    replace, left = os.replace, iter(range(refusals))

    def refusing(source, target):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr("time.sleep", lambda _: None)


def test_a_file_that_is_open_for_a_moment_is_replaced(windows, monkeypatch, tmp_path):
    hold_open(monkeypatch, 3)
    files.write_atomically(tmp_path / "curve.csv", b"new")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("curve.csv", b"new")]


def test_a_file_that_stays_open_is_kept_and_explained(windows, monkeypatch, tmp_path):
    (tmp_path / "curve.csv").write_bytes(b"old")
    hold_open(monkeypatch, 10**6)
    with pytest.raises(UserError, match=r"curve\.csv.*open in another program"):
        files.write_atomically(tmp_path / "curve.csv", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("value", "printed"),
    [
        (r"sites\a.csv", r"layout=sites\a.csv"),
        (r"C:\My sites\a.csv", r'"layout=C:\My sites\a.csv"'),
        ("R&D.csv", '"layout=R&D.csv"'),
        ("a,b.csv", '"layout=a,b.csv"'),
        ('a "b" c\\', subprocess.list2cmdline(['layout=a "b" c\\'])),
    ],
)
def test_the_printed_command_has_no_single_quotes(windows, fdcf, monkeypatch, value, printed):
    monkeypatch.setattr(cli, "_set_values", lambda _: {})
    monkeypatch.setattr(cli, "train", lambda _, folder, *__: [folder])
    out = fdcf("train --out run --set", f"layout={value}")[0]
    assert out.endswith(f' --policies "zf-ia,.{os.sep}run" --set {printed}\n')


def test_a_closed_pipe_is_no_error(windows, monkeypatch):
    def write(_):
        raise OSError(errno.EINVAL, "Invalid argument")  # in the place of BrokenPipeError

    monkeypatch.setattr("fdcf_gym.speed.command.speed", lambda *_: "a table")
    monkeypatch.setattr(sys, "stdout", types.SimpleNamespace(encoding="cp1252", write=write))
    assert cli.main(["speed"]) == 0


def test_memory_is_measured_without_the_resource_module(windows, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: types.SimpleNamespace(peak_wset=123e6))
    monkeypatch.setattr(sys, "argv", ["-c", json.dumps(["FDCellFree-v0", {}, "random", [1]])])
    exec(processes._PEAK_MEMORY, {})
    assert capsys.readouterr().out == "[123.0]\n"


def test_a_compiled_module_is_not_taken_for_the_users_code(monkeypatch, tmp_path):
    """The standard library's lie in DLLs, outside its folder, and none can be sent to a cluster."""
    for name, file in {"compiled": "DLLs/compiled.pyd", "own": "own.py"}.items():
        monkeypatch.setitem(sys.modules, name, module := types.ModuleType(name))
        module.__file__ = str(tmp_path / file)
    assert {each.__name__ for each in imports.own_modules()} & {"compiled", "own"} == {"own"}


WORKER = """
import os, platform, subprocess, sys, threading, time
from fdcf_gym.jobs.workers import _start_worker

def no_console(*_):
    raise OSError(9, "Bad file descriptor")

parent = subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], stdin=subprocess.PIPE)
platform.system, os.getppid, os.dup2 = lambda: "Windows", lambda: parent.pid, no_console
_start_worker(parent.pid, ".", [])
print("chatter")
time.sleep(0.3)
os.write(1, b"alive")
os._exit = lambda _, end=os._exit: end(0)
parent.communicate()  # getppid() goes on giving its id
time.sleep(10)
os.write(1, b", and left behind")
"""


@pytest.mark.slow
def test_a_worker_ends_with_its_parent():
    assert python("-c", WORKER) == "alive"
