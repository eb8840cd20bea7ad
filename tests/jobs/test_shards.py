"""Stored parts of a measure."""

import numpy as np
import pytest

from fdcf_gym.jobs.shards import Measure, collect
from fdcf_gym.jobs.workers import Workers


def own_seeds(seeds):
    return {"seed": np.array(seeds)}


@pytest.mark.parametrize("batches", [(1, 30), (30, 1)])
def test_a_part_that_was_cut_otherwise_is_measured_again(tmp_path, batches):
    for batch in batches:
        measure = Measure(own_seeds, range(30), batch=batch)
        result = collect({"only": measure}, tmp_path, Workers(1, None), "group", quiet=True)
        assert result["only"]["seed"].tolist() == list(range(30))
