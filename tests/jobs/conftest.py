import shutil

import pytest
from helpers import ROOT
from processes import starter


@pytest.fixture
def start(tmp_path):
    shutil.copy(ROOT / "tests/own_policies.py", tmp_path)
    with starter(tmp_path) as run:
        yield run
