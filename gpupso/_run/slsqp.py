"""Polish one run under constraints, with SciPy's SLSQP."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

from .._engine.space import Array
from .._problem.compilation import VIOLATION
from .._problem.problem import Problem
from .differences import forward_differences
from .lbfgs import Landscape

# SLSQP ends a hair to either side of an inequality, so it aims this far inside, in scaled steps.
_MARGINS = (1e-14, 1e-11, 1e-8)
# SLSQP's cost is cubic in the number of variables.
MOST_VARIABLES = 300


class _SpentError(Exception):
    pass


class ConstrainedPolish:
    """Keeps the best point that SLSQP ever evaluates: its last one need not be feasible."""

    def __init__(
        self,
        problem: Problem,
        land: Landscape,
        x: Array,
        rank: tuple[float, float],
        budget: int,
        go_on: Callable[[], bool],
    ) -> None:
        self.problem, self.land, self.budget, self.go_on = problem, land, budget, go_on
        self.x, self.rank, self.spent = x.copy(), rank, 0
        self._origin, self._free = x.copy(), land.scale > 0
        self._rows: dict[bytes, Array] = {}
        self._slopes: dict[bytes, Array] = {}
        self._last_violation = np.inf

    def run(self) -> None:
        with contextlib.suppress(_SpentError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy")
            step = np.zeros(self._free.sum())
            for margin in _MARGINS:
                step = self._minimise(step, margin)
                self._rows.clear()
                self._values(step)
                if self._last_violation == 0:
                    break

    def _point(self, step: Array) -> Array:
        point = self._origin.copy()
        point[self._free] += step * self.land.scale[self._free]
        if not np.isfinite(point).all():
            raise _SpentError
        return np.clip(point, self.land.low, self.land.high)[None]

    def _evaluate(self, points: Array) -> Array:
        """The objective and then each residual, as columns."""
        if self.spent + len(points) > self.budget or not self.go_on():
            raise _SpentError
        self.spent += len(points)
        violations, residuals, self._equalities = self.problem.violations_and_residuals(points)
        values = self.problem.values(points.copy())
        self._last_violation = violations[-1]
        for point, violation, value in zip(points, violations, values, strict=True):
            if np.isfinite(value) and (violation, value) < self.rank:
                self.x, self.rank = point.copy(), (violation, value)
        return np.vstack([values, residuals]).T

    def _values(self, step: Array) -> Array:
        key = step.tobytes()
        if key not in self._rows:
            self._rows = {key: self._evaluate(self._point(step))[0]}
        return self._rows[key]

    def _gradients(self, step: Array) -> Array:
        key, point, problem = step.tobytes(), self._point(step), self.problem
        if key not in self._slopes:
            if self.land.gradient_cost:
                slopes = forward_differences(
                    self._evaluate, point, self._values(step)[None], self.land
                )[0].T
            else:
                slopes = np.vstack(
                    [problem.evaluator.gradient(point, at)[1] for at in problem.outputs[:VIOLATION]]
                )
            self._slopes = {
                key: np.nan_to_num(slopes * self.land.scale, posinf=0, neginf=0)[:, self._free]
            }
        return self._slopes[key]

    def _minimise(self, step: Array, margin: float) -> Array:
        land, free = self.land, self._free
        self._values(step)
        # SLSQP has one tolerance for all rows, so each is scaled to a slope of one.
        sizes = np.linalg.norm(self._gradients(step), axis=1)
        sizes[sizes == 0] = 1
        sizes[0] = max(sizes[0], 1e-3 * abs(self._values(step)[0]))

        def rows(kind: str, chosen: Array, inside: float) -> Any:
            picked = 1 + np.flatnonzero(chosen)
            return {
                "type": kind,
                "fun": lambda z: -self._values(z)[picked] / sizes[picked] - inside,
                "jac": lambda z: -self._gradients(z)[picked] / sizes[picked, None],
            }

        kinds = (("eq", self._equalities, 0.0), ("ineq", ~self._equalities, margin))
        limits = [(edge - self._origin)[free] / land.scale[free] for edge in (land.low, land.high)]
        found: Array = scipy.optimize.minimize(
            lambda z: self._values(z)[0] / sizes[0],
            step,
            jac=lambda z: self._gradients(z)[0] / sizes[0],
            method="SLSQP",
            bounds=scipy.optimize.Bounds(*limits),
            constraints=[rows(*kind) for kind in kinds if kind[1].any()],
            options={"ftol": 1e-13, "maxiter": 100},
        ).x
        return found
