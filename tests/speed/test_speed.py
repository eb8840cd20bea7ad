"""`fdcf speed`, in this process."""

import numpy as np
import pytest


@pytest.mark.slow
def test_speed_reports_a_figure_for_each_line(fdcf):
    lines = [line.split(" | ") for line in fdcf("speed --quick")[0].splitlines()[4:]]
    assert len(lines) == 12
    assert all(np.isfinite(float(measured.split()[0])) for _, measured, _ in lines)
