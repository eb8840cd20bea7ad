"""A network's settings, and the checks that they fit together."""

from fdcf_gym.scenario.fields import FIELD_NAMES
from fdcf_gym.scenario.scenario import Scenario

__all__ = ["FIELD_NAMES", "Scenario"]
