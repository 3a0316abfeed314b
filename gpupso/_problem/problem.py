"""The objective, the constraints and the space of a request, ready to evaluate."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._backends import cuda
from .._backends.base import Objective
from .._engine.space import Array
from .._formula.evaluator import Evaluator
from .bounds import make_space, read_integrality
from .caller import Caller
from .compilation import RESIDUALS, VALUE, VIOLATION, compile_texts
from .constraints import NUMPY_MATH, Relation, check_scipy, scipy_relations
from .request import Request


class Problem:
    """Values are to be minimised: `sign` turns them back into the user's."""

    def __init__(self, request: Request) -> None:
        self.request, self.sign = request, -1.0 if request.maximize else 1.0
        pairs, x0 = request.bounds, request.x0
        dim = len(pairs) if pairs is not None else np.asarray(x0).shape[1]
        texts = tuple(item for item in request.constraints if isinstance(item, str))
        self.scipy = [item for item in request.constraints if not isinstance(item, str)]
        for constraint in self.scipy:
            check_scipy(constraint, dim)
        self.constrained = bool(request.constraints)
        self.is_formula = isinstance(request.fun, str)

        shapes = tuple((name, array.shape) for name, array in request.data.items())
        text = request.fun if isinstance(request.fun, str) else None
        compiled = compile_texts(
            text, texts, request.names, dim, shapes, request.maximize, request.dtype
        )
        self.names, self._equalities = compiled.names, compiled.equalities
        self.evaluator = Evaluator(compiled.formula, list(request.data.values()))
        self.outputs = compiled.formula.outputs

        integer = read_integrality(request.integrality, self.names, dim)
        self.space = make_space(
            pairs, x0, request.spread, integer, request.boundary, request.dtype, self.names
        )
        # The limits of the points that get evaluated, before any rounding to float32.
        unbounded = pairs is None or request.boundary == "none"
        self.limits = np.tile([-np.inf, np.inf], (dim, 1)) if unbounded else np.asarray(pairs)
        self.caller = self._caller()
        # Ranking turns NaN into infinity; this tells which of the two to report.
        self.saw_number = False

    def _caller(self) -> Caller | None:
        request = self.request
        if not callable(request.fun):
            return None
        on_gpu = request.backend == "cuda" and request.vectorized
        if on_gpu and request.workers != 1:
            raise ValueError("workers cannot go with a vectorized objective on the cuda backend.")
        cupy = cuda.working_cupy() if on_gpu else None
        return Caller(request.fun, request.args, request.vectorized, request.workers, cupy)

    @property
    def objective(self) -> Objective | None:
        """What a kernel can evaluate by itself, which takes every part to be text."""
        if not self.is_formula or self.scipy:
            return None
        outputs = (self.outputs[VALUE], self.outputs[VIOLATION])
        return Objective(self.evaluator, outputs[: 1 + self.constrained])

    def values(self, points: Any, deadline: float = math.inf) -> Array:
        """A Python function may change `points`, and gives fewer values if the deadline passes."""
        if self.caller is None:
            return self.evaluator.values(points, (self.outputs[VALUE],))[0]
        values = self.caller.values(points, deadline)
        return self.minimised(values.get() if self.caller.cupy else values)

    def minimised(self, values: Array) -> Array:
        self.saw_number = self.saw_number or not np.isnan(values).all()
        return -values if self.request.maximize else values

    def _scipy_relations(self, points: Array) -> list[Relation]:
        with np.errstate(all="ignore"):
            return [relation for item in self.scipy for relation in scipy_relations(item, points)]

    def violations(self, points: Array) -> Array:
        return self.violations_and_residuals(points, residuals=False)[0]

    def violations_and_residuals(
        self, points: Array, *, residuals: bool = True
    ) -> tuple[Array, Array, Array]:
        """The total violation at each point; then each relation's residuals, and if it
        is an equality."""
        wanted = (self.outputs[VIOLATION], *(self.outputs[RESIDUALS] if residuals else ()))
        total, *rows = self.evaluator.values(points, wanted)
        relations = self._scipy_relations(points)
        with np.errstate(all="ignore"):
            for relation in relations:
                total = total + relation.violation(NUMPY_MATH, self.request.dtype)
            rows += [relation.residual for relation in relations if residuals]
        equalities = [*self._equalities, *(relation.is_equality for relation in relations)]
        return total, np.reshape(rows, (len(rows), len(points))), np.array(equalities, bool)

    def maxcv(self, points: Array) -> Array:
        """The largest amount by which each point breaks a constraint."""
        if not self.constrained:
            return np.zeros(len(points))
        _, residuals, equalities = self.violations_and_residuals(points)
        excess = np.where(equalities[:, None], np.abs(residuals), residuals)
        largest: Array = np.where(np.isnan(excess), np.inf, excess).max(0, initial=0.0)
        return largest

    def close(self) -> None:
        if self.caller:
            self.caller.close()
