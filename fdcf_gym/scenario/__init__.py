"""A network's settings, their checks, and the readers of a user's layouts, gains and scenario files.

Each file is read once into an object that holds its content, so a scenario needs no disk afterwards.
"""

from fdcf_gym.scenario.scenario import FIELD_NAMES, Scenario

__all__ = ["FIELD_NAMES", "Scenario"]
