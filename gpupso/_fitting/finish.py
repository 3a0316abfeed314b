"""Finish a fit with SciPy's trust-region least squares, and estimate its standard errors."""

from __future__ import annotations

import contextlib

import numpy as np

from .._arrays import Array
from .model import Model

_TOLERANCE = 1e-15


def refine(model: Model, x: Array, limits: Array, budget: int) -> tuple[Array, float, int]:
    """A point no worse than `x`, its sum of squares, and the evaluations spent."""
    from scipy.optimize import least_squares

    free = limits[:, 0] < limits[:, 1]
    # In units of the starting values, so that tolerances mean the same for every parameter.
    unit = np.where(x == 0, np.minimum(limits[:, 1] - limits[:, 0], 1), np.abs(x))[free]
    best, least, spent = x, np.inf, 0

    def point(scaled: Array) -> Array:
        full = x.copy()
        full[free] = scaled * unit
        return np.clip(full, *limits.T)

    def residuals(scaled: Array) -> Array:
        nonlocal best, least, spent
        values = model.weighted_residuals(point(scaled))
        spent += 1
        if (total := float(values @ values)) < least:
            best, least = point(scaled), total
        return values

    # SciPy refuses a start that is not finite, and its factorisation can fail on overflow.
    with np.errstate(all="ignore"), contextlib.suppress(ValueError, np.linalg.LinAlgError):
        least_squares(
            residuals,
            x[free] / unit,
            lambda scaled: model.jacobian(point(scaled))[:, free] * unit,
            bounds=tuple(limits[free].T / unit),
            x_scale="jac",
            ftol=_TOLERANCE,
            xtol=_TOLERANCE,
            gtol=None,
            max_nfev=budget,
        )
    return best, least, spent


def covariance(model: Model, x: Array, free: Array, variance: float) -> Array:
    """`variance * inverse(J'J)`. A parameter that the data do not determine gets infinity."""
    result = np.zeros((len(x), len(x)))
    if not np.isfinite(variance):
        return result + np.nan
    jacobian = model.jacobian(x)[:, free]
    sizes = np.linalg.norm(jacobian, axis=0)
    sizes[sizes == 0] = 1
    _, singular, directions = np.linalg.svd(jacobian / sizes, full_matrices=False)
    known = singular > 1e-12 * singular.max(initial=0)
    scaled = directions[known] / singular[known, None] / sizes
    result[np.ix_(free, free)] = variance * scaled.T @ scaled
    loose = np.flatnonzero(free)[(np.abs(directions[~known]) > 1e-6).any(0)]
    result[loose, loose] = np.inf
    return result
