"""`fit`: least squares from bounds alone."""

from __future__ import annotations

import dataclasses
import os
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._arrays import Array
from ._fitting.finish import covariance, refine
from ._fitting.model import Model, parse_model
from ._fitting.scales import Decades
from ._formula.tokens import tokenize
from ._formula.vocabulary import CONSTANTS
from ._problem.bounds import as_floats, read_bounds
from ._problem.request import Request, as_text, make_request, read_seed
from ._problem.setup import Setup
from ._run.outcome import Outcome, join
from ._run.result import Interrupted, Result
from ._run.session import Session
from ._tables.reading import read_columns

_RUNS = 8
_FINISH_EVALUATIONS = 300
# By default, all the runs together stop at about this many rows evaluated.
_DEFAULT_ROWS = 2e9
# These speak of the parameters as they are, which rules out searching on another scale.
_NEED_PLAIN_SCALE = ("x0", "constraints", "integrality", "callback", "history")


class FitResult(Result):
    """A `Result` whose `fun` is the weighted sum of squares, with these as well.

    stderr      the parameters' standard errors, as a Series by name; `covariance`, their matrix.
                Both are scaled by the residuals' variance, so only the weights' ratios matter
    residuals   the model's left side less its right side at each row, not weighted
    fitted      the right side at each row
    dof         the rows that have weight, less the free parameters
    """

    def __init__(self, setup: Setup, outcome: Outcome, elapsed: float, model: Model) -> None:
        super().__init__(setup, outcome, elapsed)
        self._model, free = model, setup.problem.limits[:, 0] < setup.problem.limits[:, 1]
        observed, self.fitted = model.sides(self.x)
        self.dof = int(np.count_nonzero(model.weights) - free.sum())
        with np.errstate(all="ignore"):
            self.residuals: Array = observed - self.fitted
            self.covariance = covariance(
                model, self.x, free, self.fun / self.dof if self.dof else np.nan
            )
        self.stderr = pd.Series(np.sqrt(np.diag(self.covariance)), model.parameters, name="stderr")
        low, high = setup.problem.limits.T
        on_edge = free & (np.isclose(self.x, low, 1e-9, 0) | np.isclose(self.x, high, 1e-9, 0))
        for flags, remark in (
            (on_edge, "On a bound, so consider widening it"),
            (np.isinf(self.stderr), "Not determined by the data"),
        ):
            if flags.any():
                self.message += f" {remark}: {', '.join(np.array(model.parameters)[flags])}."

    def predict(self, columns: Mapping[str, ArrayLike]) -> Array:
        """The model's right side at other values of its columns."""
        given = read_columns(columns, self._model.inputs)
        others = {name: values.flat[0] for name, values in self._model.columns.items()}
        return self._model.sides(self.x, others | given)[1]


def fit(
    model: Any,
    data: Any,
    bounds: Mapping[str, tuple[float, float]],
    *,
    weights: str | ArrayLike | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    **options: Any,
) -> FitResult:
    """Find the parameters for which `model`, such as "y = a*exp(-b*x)", fits the data best.

    data     a DataFrame, a mapping of columns, or the name of a CSV, TSV or xlsx file
    bounds   {parameter: (low, high)}; a range may span many decades
    weights  a column's name, or a value for each row, to multiply its squared residual
    sheet, decimal, encoding   settle what a file leaves ambiguous

    Other arguments are those of `minimize`. By default there are 8 runs, half of them spread
    over the decades of each range, and each ends with a least-squares finish.
    """
    began = time.monotonic()
    names, pairs = read_bounds(bounds)
    if not names or pairs is None:
        raise ValueError("fit needs its bounds by name, as {'a': (0, 10), 'b': (0, 1)}.")
    curve = _read_model(
        model, data, names, weights, {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    )
    if np.count_nonzero(curve.weights) < np.count_nonzero(pairs[:, 0] < pairs[:, 1]):
        raise ValueError(
            f"{np.count_nonzero(curve.weights)} row(s) cannot determine {len(names)} parameters."
        )
    plain = any(
        options.get(name) is not None and options[name] is not False for name in _NEED_PLAIN_SCALE
    )
    scale = (
        None
        if plain or options.get("boundary") == "none" or np.isinf(pairs).any()
        else Decades(pairs)
    )
    session = Session(options.pop("callback", None), progress, checkpoint, client)
    options["seed"] = read_seed(session.seed(options.get("seed")))
    requests, finish = _requests(curve, dict(zip(names, pairs, strict=True)), scale, options)

    def gather(results: list[Result], budget: int) -> FitResult:
        setup, outcomes = session.jobs[0].setup, [result._outcome for result in results]
        if scale and len(outcomes) > 1:
            outcomes[1] = dataclasses.replace(
                outcomes[1], x=scale.values(outcomes[1].x), run=outcomes[1].run + requests[0].runs
            )
        outcome = join(outcomes)
        # A short finish shows which runs are in a good valley; the best two then get the rest.
        for count, allowed in ((None, budget // 10), (2, budget - budget // 10)):
            for run in np.argsort(outcome.value, kind="stable")[:count] if allowed > 1 else []:
                x, value, spent = refine(curve, outcome.x[run], setup.problem.limits, allowed)
                outcome.nfev[run] += spent
                if value <= outcome.value[run]:
                    outcome.x[run], outcome.value[run] = x, value
        return FitResult(setup, outcome, time.monotonic() - began, curve)

    try:
        results = session.run(requests)
    except Interrupted as interruption:
        raise Interrupted([gather(interruption.results, 0)]) from None
    return gather(results, finish)


def _read_model(
    model: Any, data: Any, names: tuple[str, ...], weights: Any, reading: dict[str, Any]
) -> Model:
    text = as_text(model)
    if not isinstance(text, str):
        raise TypeError(f"The model must be a formula such as 'y = a*x + b', not {model!r}.")
    used = parse_model(text, names).scalars
    if unused := [name for name in names if name not in used]:
        raise ValueError(f"{unused[0]} has bounds, but the model does not use it.")
    wanted = [name for name in used if name not in names]
    # A column called e or pi takes the constant's place.
    constants = {token.text for token in tokenize(text) if token.text in CONSTANTS} - set(names)
    by_name = [weights] if isinstance(weights, str) and weights not in wanted else []
    if not wanted:
        raise ValueError("The model uses no column of the data.")
    columns = read_columns(data, wanted + by_name, constants, **reading)
    rows = max(map(np.size, columns.values()))
    if weights is not None:
        weights = columns[weights] if isinstance(weights, str) else as_floats("weights", weights)
        if weights.shape != (rows,):
            raise ValueError(
                f"weights has shape {weights.shape}; expected ({rows},), one for each row."
            )
        if (wrong := ~(np.isfinite(weights) & (weights >= 0))).any():
            raise ValueError(
                f"Weights must be finite and not negative, but number {wrong.argmax() + 1} "
                f"is {weights[wrong][0]}."
            )
    columns = {name: values for name, values in columns.items() if name not in by_name}
    return Model(parse_model(text, [*names, *columns]), names, columns, weights)


def _requests(
    model: Model, bounds: dict[str, Array], scale: Decades | None, options: dict[str, Any]
) -> tuple[list[Request], int]:
    """A search on the plain scale and perhaps one over decades, and the budget of each finish."""
    text, data = model.sum_of_squares(
        {name: scale.text(name, k) for k, name in enumerate(bounds)} if scale else {}
    )
    whole = make_request(
        text, bounds, False, {"runs": _RUNS, "polish": True, **options, "data": data}
    )
    # The least-squares finish knows neither constraints nor integers; the usual polish does.
    finishes = whole.polish and not whole.constraints and whole.integrality is None
    maxfev = whole.maxfev
    if maxfev is None and whole.maxiter is None and whole.maxtime is None:
        affordable = int(max(_DEFAULT_ROWS / (model.rows * _RUNS), 500))
        maxfev = max(min(max(4000 * len(bounds), 10_000), affordable), 10 * (whole.particles or 0))
    finish = min(_FINISH_EVALUATIONS, (maxfev or np.iinfo(int).max) // 5) if finishes else 0
    whole = dataclasses.replace(
        whole, polish=whole.polish and not finishes, maxfev=maxfev and maxfev - finish
    )
    if scale is None:
        return [whole], finish
    half = dataclasses.replace(whole, maxtime=whole.maxtime and whole.maxtime / 2)
    requests = [
        dataclasses.replace(half, runs=whole.runs - whole.runs // 2, data=data | scale.data(False)),
        dataclasses.replace(
            half, runs=whole.runs // 2, data=data | scale.data(True), bounds=scale.bounds()
        ),
    ]
    return [request for request in requests if request.runs], finish
