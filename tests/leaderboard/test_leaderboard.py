"""`fdcf leaderboard`, in this process."""

import pytest
from helpers import results

from fdcf_gym.leaderboard import boards
from fdcf_gym.training.mixes import MIX


@pytest.mark.slow
def test_leaderboard_page(fdcf, tmp_path, monkeypatch):
    monkeypatch.setattr(boards, "ZF_BOARDS", boards.ZF_BOARDS[2:3])
    monkeypatch.setattr(boards, "MMSE_BOARDS", boards.MMSE_BOARDS[:1])
    monkeypatch.setattr(boards, "OBJECTIVE_BOARDS", boards.OBJECTIVE_BOARDS[:1])
    monkeypatch.setattr(boards, "UNSEEN_SIZES", boards.UNSEEN_SIZES[:1])
    fdcf("leaderboard --episodes 2 --out board")
    fdcf("benchmark --task pilot --policies pretrained --episodes 2 --out alone")
    row = f"| 10 | `pretrained` | gradient | {results('alone')['pretrained']['reward']:.2f} |"
    assert row in (tmp_path / "board/leaderboard.md").read_text()


def test_unseen_sizes_are_not_trained_on():
    trained = {(mix.get("num_aps", 64), mix.get("num_dl", 10), mix.get("num_ul", 10)) for mix in MIX}
    assert not trained & set(boards.UNSEEN_SIZES)
