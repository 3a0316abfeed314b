"""Refine each run's best point locally, within the bounds and the budget, and never for
the worse."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from .._engine.space import Array
from .._engine.stopping import Status
from .._problem.compilation import VALUE
from .._problem.problem import Problem
from .._problem.setup import Setup
from .differences import forward_differences
from .lbfgs import Landscape, descend
from .outcome import Outcome

# Coordinates polished at once, which keeps L-BFGS's memory of them in cache.
_BLOCK = 32_768
_LEFT_ALONE = (Status.RUNNING, Status.TARGET, Status.CALLBACK, Status.INTERRUPTED)


def polish(setup: Setup, outcome: Outcome, deadline: float) -> None:
    """Updates `outcome` in place."""
    problem, budget = setup.problem, setup.polish_budget
    runs = np.flatnonzero(np.isfinite(outcome.value) & ~np.isin(outcome.status, _LEFT_ALONE))
    if not budget or not len(runs) or not (land := _landscape(problem)).scale.any():
        return

    def go_on() -> bool:
        return time.monotonic() < deadline

    with np.errstate(all="ignore"):
        if problem.constrained:
            _polish_constrained(problem, land, outcome, runs, budget, go_on)
        else:
            size = max(1, _BLOCK // problem.space.dim)
            for first in range(0, len(runs), size):
                if go_on():
                    _polish_block(problem, land, outcome, runs[first : first + size], budget, go_on)
    if (target := setup.plan.limits.target) is not None:
        outcome.status[(outcome.value <= target) & (outcome.violation == 0)] = Status.TARGET


def _landscape(problem: Problem) -> Landscape:
    space, (low, high) = problem.space, problem.limits.T
    width = space.start_high - space.start_low
    scale = np.where(space.integer | (low == high), 0, np.where(width > 0, width, 1))
    exact = problem.objective is not None and problem.evaluator.has_gradient

    def gradients(x: Array, values: Array) -> Array:
        if exact:
            return problem.evaluator.gradient(x, problem.outputs[VALUE])[1]
        return forward_differences(problem.values, x, values, land)

    land = Landscape(
        problem.values, gradients, 0 if exact else int(np.count_nonzero(scale)), low, high, scale
    )
    return land


def _polish_block(
    problem: Problem,
    land: Landscape,
    outcome: Outcome,
    runs: Array,
    budget: int,
    go_on: Callable[[], bool],
) -> None:
    x, value = outcome.x[runs], outcome.value[runs]
    # The polish works in float64, so it needs the start's value in that precision.
    extra = int(problem.request.dtype == "float32")
    if extra:
        value = problem.values(x.copy())
    spent = extra + descend(land, x, value, budget - extra, go_on)
    gained = value < outcome.value[runs]
    outcome.x[runs[gained]], outcome.value[runs[gained]] = x[gained], value[gained]
    outcome.nfev[runs] += spent


def _polish_constrained(
    problem: Problem,
    land: Landscape,
    outcome: Outcome,
    runs: Array,
    budget: int,
    go_on: Callable[[], bool],
) -> None:
    from .slsqp import MOST_VARIABLES, ConstrainedPolish

    if np.count_nonzero(land.scale) > MOST_VARIABLES:
        return
    for run in runs:
        rank = (outcome.violation[run], outcome.value[run])
        search = ConstrainedPolish(problem, land, outcome.x[run], rank, budget, go_on)
        search.run()
        outcome.x[run], (outcome.violation[run], outcome.value[run]) = search.x, search.rank
        outcome.nfev[run] += search.spent
    outcome.maxcv[runs] = problem.maxcv(outcome.x[runs])
