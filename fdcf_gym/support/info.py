"""From the `info` of a batch to that of one environment."""

from typing import Any

from fdcf_gym.support.types import Arrays


def info_of(info: Arrays, env: int) -> dict[str, Any]:
    """One environment's share of a batch's info."""
    return {name: values[env] if values.ndim > 1 else values.item(env) for name, values in info.items()}
