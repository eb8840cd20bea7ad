"""Shared type names. Docstrings give shapes: M APs, N antennas, K DL and L UL UEs, U = K + L."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Arrays: TypeAlias = dict[str, Array]
Record: TypeAlias = dict[str, Any]  # plain data on its way to or from JSON or TOML
Shapes: TypeAlias = dict[str, tuple[int, ...]]
