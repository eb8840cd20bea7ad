import os

import pytest
from hypothesis import settings

from fdcf_gym.cli import main

# Test workers share the cores already. Processes that the tests start inherit this.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture
def fdcf(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder. Returns its standard output and error."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        code = main([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert code == status, err
        return out, err

    return run
