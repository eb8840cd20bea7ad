"""`objective=function`: a user's own function from a block's `info` to its reward."""

import math
import reprlib
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fdcf_gym.support.errors import UserError, describe, was_interrupted
from fdcf_gym.support.files import digest
from fdcf_gym.support.info import info_of
from fdcf_gym.support.types import Array, Arrays

_PROBES = 64


def _made_up_infos(num_ues: int, num_aps: int, has_traffic: bool) -> Arrays:
    """A batch of plausible `info`s to probe a function. Stored checksums rest on it: never change it."""

    def spread(seed: int, *shape: int) -> Array:  # in [0, 1), without a library's random stream
        count = np.arange(1, 1 + _PROBES * math.prod(shape)).reshape(_PROBES, *shape)
        return np.asarray((count * (count + seed) * 40503 % 65521) / 65521)

    scale = np.geomspace(0.2, 40, _PROBES)[:, None]
    least = np.arange(_PROBES)[:, None] % 2  # in every other one all UEs do well, as a function may demand
    rate, packets = scale * (least + spread(1, num_ues) ** 2), (3 * spread(8, num_ues) ** 2).astype(int)
    info = {"rate": rate, "se": 0.92 * rate, "sum_se": 0.92 * rate.sum(-1), "outage": (rate < 0.5).mean(-1)}
    info |= {"power_w": spread(2, num_ues) * 0.01 ** spread(7, 1), "ap_power_w": 0.3 * spread(3, num_aps)}
    info |= {"consumed_w": 500 ** spread(4), "pilots": (2 * spread(5, num_ues)).astype(int)}
    info["modes"] = (4 * spread(6, num_aps)).astype(int)
    traffic = {
        "arrived": np.roll(packets, 1),
        "delivered": packets,
        "lost": np.roll(packets, 2) * (np.arange(_PROBES)[:, None] % 3 > 0),
        "delay_s": 0.1 * packets * spread(9, num_ues),
        "backlog_bits": 5e6 * spread(10, num_ues),
        "scheduled": spread(11, num_ues) < 0.7,
    }
    return info | traffic if has_traffic else info


class OwnObjective(NamedTuple):
    """A user's objective function, with its name."""

    name: str
    function: Callable[..., Any]

    def _reward(self, info: dict[str, Any]) -> float:
        try:
            reward = self.function(info)
        except Exception as error:
            if was_interrupted(error):
                raise
            raise UserError(
                f"objective {self.name} failed: {describe(error)} It is given a block's info, with the keys "
                f"{', '.join(info)}."
            ) from error
        number = reward.item() if getattr(reward, "shape", None) == () else reward
        if isinstance(number, bool) or not isinstance(number, int | float) or not abs(number) < 1e308:
            raise UserError(
                f"objective {self.name} returned {reprlib.repr(reward)}, but must return one finite number."
            )
        return float(number)

    def rewards(self, info: Arrays) -> Array:
        """The rewards (batch,) for a batch's `info`. The function gets copies, so it can change nothing."""
        copies = {name: values.copy() for name, values in info.items() if name != "reward"}
        return np.array([self._reward(info_of(copies, env)) for env in range(len(info["se"]))])

    def digest(self, num_ues: int, num_aps: int, has_traffic: bool) -> str:
        """A checksum of its values on made-up blocks. Equal ones do not show that two functions agree."""
        infos, values = _made_up_infos(num_ues, num_aps, has_traffic), []
        for probe in range(_PROBES):
            try:
                with warnings.catch_warnings(action="ignore"):
                    values.append(f"{self._reward(info_of(infos, probe)):.9g}")
            except UserError:  # a real block may still suit it
                values.append("none")
        return digest(" ".join(values).encode())
