"""Slopes by finite differences, for objectives that have no exact derivative."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._engine.space import Array
from .lbfgs import Landscape

_RELATIVE_STEP = float(np.sqrt(np.finfo(float).eps))
_MOST_NUMBERS = 4_000_000


def forward_differences(
    function: Callable[[Array], Array], x: Array, values: Array, land: Landscape
) -> Array:
    """Slopes by (point, coordinate, ...). It steps backwards where a bound is in the way."""
    count, dim = x.shape
    step = _RELATIVE_STEP * np.maximum(np.abs(x), np.minimum(land.scale, 1) / 10)
    has_room = (x + step <= land.high) | (land.high - x >= x - land.low)
    shifted = np.clip(x + np.where(has_room, step, -step), land.low, land.high)
    slopes = np.zeros((count, dim, *values.shape[1:]))
    rows, columns = np.nonzero(np.broadcast_to(land.scale > 0, x.shape))
    block = max(1, _MOST_NUMBERS // dim)
    for first in range(0, len(rows), block):
        row, column = rows[first : first + block], columns[first : first + block]
        points = x[row]
        points[np.arange(len(row)), column] = shifted[row, column]
        slopes[row, column] = ((function(points) - values[row]).T / (shifted - x)[row, column]).T
    return slopes
