"""The checks of a scenario's traffic, which count only where there is some."""

import warnings

from fdcf_gym.scenario.scenario import Scenario
from fdcf_gym.support.errors import UserError

TRAFFIC_FIELDS = ("dl_traffic_mbps", "ul_traffic_mbps", "packet_mbit", "deadline_s")
_MAX_DEADLINE_BLOCKS = 1000
_MAX_PACKETS_PER_BLOCK = 1e9
_BEYOND_MOST_SE = 15.0  # bit/s/Hz: an SINR of 45 dB, which few UEs reach


def check_traffic(scenario: Scenario) -> None:
    """Refuse a deadline or a load that cannot be simulated, and warn of likely mistakes in units."""
    blocks = scenario.deadline_s / max(scenario.step_s, 1e-300)
    if not 0.5 < blocks <= _MAX_DEADLINE_BLOCKS + 0.5:
        raise UserError(
            f"deadline_s must be from 1 to {_MAX_DEADLINE_BLOCKS:,} blocks of step_s={scenario.step_s:g} s, "
            f"not {scenario.deadline_s:g} s. Both are in seconds."
        )
    band = f"bandwidth_hz={scenario.bandwidth_hz:g}"
    for name, ues in (("dl_traffic_mbps", scenario.num_dl), ("ul_traffic_mbps", scenario.num_ul)):
        mbps = getattr(scenario, name)
        if mbps * scenario.step_s / scenario.packet_mbit > _MAX_PACKETS_PER_BLOCK:
            raise UserError(
                f"{name}={mbps:g} is over a billion packets a block. Lower it, or raise packet_mbit."
            )
        if ues and (se := 1e6 * mbps / scenario.bandwidth_hz) > 3 * _BEYOND_MOST_SE:
            warnings.warn(
                f"{name}={mbps:g} needs {se:,.0f} bit/s/Hz for each UE at {band}, so nearly all packets "
                "will be lost. The traffic is in Mbit/s, not kbit/s or bit/s, and the bandwidth is in Hz.",
                stacklevel=2,
            )
    if (se := scenario.packet_se / scenario.deadline_blocks) > _BEYOND_MOST_SE:
        warnings.warn(
            f"A packet of packet_mbit={scenario.packet_mbit:g} needs {se:,.0f} bit/s/Hz to arrive in time at "
            f"{band}, so nearly all will be lost. Its size is in Mbit, not bits or bytes.",
            stacklevel=2,
        )


def check_episode(scenario: Scenario, episode_blocks: int) -> None:
    """Refuse an episode that is shorter than one deadline, and warn of one under five."""
    deadline, fix = scenario.deadline_blocks, "Raise episode_blocks, or leave it out."
    if episode_blocks < deadline:
        raise UserError(
            f"episode_blocks={episode_blocks} ends before the first deadline, which is {deadline} blocks "
            f"away, so no packet could be lost. {fix}"
        )
    if episode_blocks < 5 * deadline:
        warnings.warn(
            f"episode_blocks={episode_blocks} is under five deadlines of {deadline} blocks, so many "
            f"packets will still wait at the end, and count as neither delivered nor lost. {fix}",
            stacklevel=2,
        )
