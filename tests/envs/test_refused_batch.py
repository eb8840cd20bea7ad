"""A batch whose arguments are refused leaves nothing behind that fails later."""

import pytest

from fdcf_gym.envs.vector import FDCellFreeVectorEnv


@pytest.mark.parametrize(
    "arguments", [{"num_envs": 0}, {"autoreset_mode": "never"}, {"render_mode": "film"}, {"num_aps": 0}]
)
def test_a_refused_batch_can_be_closed_as_gymnasium_does_when_it_is_collected(arguments):
    batch = FDCellFreeVectorEnv.__new__(FDCellFreeVectorEnv)
    with pytest.raises(ValueError):
        batch.__init__(**arguments)
    batch.close()
    assert batch.closed
