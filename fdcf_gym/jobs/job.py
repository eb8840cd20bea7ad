"""What a job is, wherever it runs."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

from fdcf_gym.support.files import Save

Result = TypeVar("Result")
# A job holds all its input, and stores its output through `save`, so it needs no disk of its own.
Job: TypeAlias = Callable[[Save], Result]
