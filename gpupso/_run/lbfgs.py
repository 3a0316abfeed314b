"""Projected L-BFGS within a box, for many starting points at once.

SciPy's takes one point a call, and a Python loop over a thousand runs would outlast the swarm.
No row's arithmetic depends on another's, so a run ends the same in any batch.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._engine.space import Array

MEMORY = 10
_ARMIJO = 1e-4
_FIRST_STEP = 1e-3
_MOST_BACKTRACKS = 12


@dataclass(frozen=True)
class Landscape:
    values: Callable[[Array], Array]
    # The gradient at points whose values are known, and the evaluations that one takes.
    gradients: Callable[[Array, Array], Array]
    gradient_cost: int
    low: Array
    high: Array
    # A typical distance along each coordinate; zero for those that must not move.
    scale: Array


def _dot(a: Array, b: Array) -> Array:
    product: Array = (a * b).sum(1, keepdims=True)
    return product


def _direction(slope: Array, free: Array, steps: Array, changes: Array, depth: int) -> Array:
    """The two-loop recursion over the free coordinates. The newest pair comes first."""
    q = slope * free
    size = _FIRST_STEP / np.abs(q).max(1, keepdims=True)
    pairs = []
    for k in range(depth):
        s, y = steps[:, k] * free, changes[:, k] * free
        curvature = _dot(s, y)
        weight = np.where(curvature > 0, 1 / curvature, 0)
        share = weight * _dot(s, q)
        q = q - share * y
        pairs.append((s, y, weight, share))
        if k == 0:
            size = np.where(curvature > 0, curvature / _dot(y, y), size)
    q = q * size
    for s, y, weight, share in reversed(pairs):
        q = q + (share - weight * _dot(y, q)) * s
    return -q


def descend(
    land: Landscape, x: Array, value: Array, budget: int, go_on: Callable[[], bool]
) -> Array:
    """Improve `x` and `value` in place. Returns the evaluations spent on each, at most `budget`."""
    count, dim = x.shape
    spent = np.full(count, land.gradient_cost)
    slope = land.gradients(x, value) * land.scale
    steps, changes = np.zeros((2, count, MEMORY, dim))
    direction, length = np.zeros((count, dim)), np.ones((count, 1))
    failures, learnt = np.zeros((2, count), int)
    live = turned = np.arange(count)
    while len(live) and go_on():
        here, gradient = x[turned], slope[turned]
        blocked = ((here <= land.low) & (gradient > 0)) | ((here >= land.high) & (gradient < 0))
        # An infinite or NaN slope, as of sqrt(x) at 0, holds its own coordinate and no other.
        free = ~blocked & np.isfinite(gradient)
        depth = min(MEMORY, learnt[turned].max(initial=0))
        direction[turned] = _direction(
            np.where(free, gradient, 0), free, steps[turned], changes[turned], depth
        )

        trial = np.clip(x[live] + length[live] * direction[live] * land.scale, land.low, land.high)
        move = np.where(land.scale > 0, (trial - x[live]) / land.scale, 0)
        promise = _dot(np.where(move == 0, 0, slope[live]), move)[:, 0]
        worthwhile = np.abs(promise) > np.finfo(float).eps * np.abs(value[live]) / 4
        going = (
            worthwhile
            & np.isfinite(trial).all(1)
            & (spent[live] < budget)
            & (failures[live] < _MOST_BACKTRACKS)
        )
        live, trial, move, promise = live[going], trial[going], move[going], promise[going]
        if not len(live):
            break
        found = land.values(trial.copy())
        spent[live] += 1
        gain = found - value[live]
        accepted = (gain < 0) & (gain <= _ARMIJO * promise) & np.isfinite(found)

        # Backtrack to the minimum of the parabola through what is known, within limits.
        shrink = np.fmin(np.fmax(promise / (2 * (promise - gain)), 0.1), 0.5)
        length[live, 0] = np.where(accepted, 1, length[live, 0] * shrink)
        failures[live] = np.where(accepted, 0, failures[live] + 1)
        x[live[accepted]], value[live[accepted]] = trial[accepted], found[accepted]

        affords = spent[live] + land.gradient_cost < budget
        turned, move = live[accepted & affords], move[accepted & affords]
        live = live[~accepted | affords]
        if len(turned):
            new_slope = land.gradients(x[turned], value[turned]) * land.scale
            spent[turned] += land.gradient_cost
            change = np.nan_to_num(new_slope - slope[turned], nan=0, posinf=0, neginf=0)
            slope[turned] = new_slope
            curved = _dot(move, change)[:, 0] > 0
            rows = turned[curved]
            steps[rows] = np.concatenate([move[curved, None], steps[rows, :-1]], axis=1)
            changes[rows] = np.concatenate([change[curved, None], changes[rows, :-1]], axis=1)
            learnt[rows] += 1
            # No upward curvature means that the step was too timid.
            length[turned[~curved], 0] = 8
    return spent
