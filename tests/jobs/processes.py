"""For tests that start real processes, and end them in unkind ways."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import pytest

POSIX_ONLY = pytest.mark.skipif(os.name != "posix", reason="needs signals and process groups")


@contextlib.contextmanager
def starter(folder):
    """Starts `python -m ...` in a process group of its own, and ends that group afterwards."""
    started = []

    def run(line, prepare=lambda: None, stderr=subprocess.PIPE):
        def before():
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore it
            prepare()

        options = {"stderr": stderr, "text": True, "start_new_session": True, "preexec_fn": before}
        started.append(subprocess.Popen([sys.executable, "-m", *line.split()], cwd=folder, **options))
        return started[-1]

    try:
        yield run
    finally:
        for process in started:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()


def wait_for(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
