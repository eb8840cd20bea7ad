"""`fdcf speed`, in this process."""

import re
from pathlib import Path

import numpy as np
import pytest

from fdcf_gym.speed import command, timing


@pytest.mark.slow
def test_speed_reports_a_figure_for_each_line_and_draws_decision_times(fdcf):
    out, _ = fdcf("speed --quick --out speed")
    lines = [line.split(" | ") for line in out.splitlines()[4:]]
    unit_ms = float(lines[0][1].split()[0])
    timed = re.findall(r"([\d.]+) yardsticks: ([\d.e+-]+) ms", out)
    assert timed
    for ratio, ms in timed[: len(command._TIMED)]:  # the others have a yardstick of their own
        assert float(ms) / unit_ms == pytest.approx(float(ratio), rel=0.03, abs=0.01)
    assert all(np.isfinite(float(measured.split()[0])) for _, measured, _ in lines)
    assert Path("speed/speed.md").read_text() == out
    assert Path("speed/decision-time.png").read_bytes().startswith(b"\x89PNG")
    assert "not empty" in fdcf("speed --quick --out speed", status=2)[1]


@pytest.mark.parametrize(("env_id", "length"), [("FDCellFree-v0", 3), ("FDCellFreePilot-v0", 1)])
@pytest.mark.parametrize("batch", [None, 4])
def test_steps_are_counted_for_each_environment(env_id, length, batch):
    run = timing.steps(env_id, 2, batch, num_aps=6, num_dl=2, num_ul=2, episode_blocks=3)
    assert run() == 2 * length * (batch or 1)
