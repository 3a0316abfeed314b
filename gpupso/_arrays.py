"""The one name for a NumPy array, whatever its shape and type."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
