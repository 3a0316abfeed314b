"""`study`: a grid of settings, many runs of each, and the statistics that compare them."""

from __future__ import annotations

import itertools
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from ._arrays import Array
from ._errors import check_choice, check_flag, check_number, unknown
from ._methods.base import METHODS
from ._notation import label, settable_fields, with_fields
from ._problem.request import DEFAULTS, make_request, read_seed
from ._run.result import Result
from ._run.session import Session
from ._tables.writing import read_table, write_table

_MOST_CELLS = 100_000
_QUANTILES = {"best": 0.0, "q25": 0.25, "median": 0.5, "q75": 0.75, "worst": 1.0}
_NEEDED = ("cell", "run", "fun", "nit", "nfev", "success", "feasible", "goal", "target")


def study(
    fun: Any,
    bounds: Any = None,
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    runs: int = 30,
    maximize: bool = False,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    **options: Any,
) -> Study:
    """Do `runs` runs for every combination of the values in `grid`.

    A key of `grid` is an argument of `minimize` or a field of the method. Its values come as a
    list, or as a mapping from labels to values. Other arguments apply to every cell, `maxtime`
    too. All cells use one seed, so each equals the `minimize` call with its settings.
    """
    session = Session(options.pop("callback", None), progress, checkpoint, client)
    options |= {"runs": runs, "seed": read_seed(session.seed(options.get("seed")))}
    axes = _axes(grid)
    cells = list(itertools.product(*axes.values()))
    requests = []
    for cell in cells:
        chosen = {key: value for key, (_, value) in zip(axes, cell, strict=True)}
        fields = {key: chosen.pop(key) for key in axes if key not in (*DEFAULTS, "fun", "bounds")}
        settings = {"fun": fun, "bounds": bounds, **options, **chosen}
        settings["method"] = with_fields(settings.get("method", DEFAULTS["method"]), fields)
        problem = settings.pop("fun"), settings.pop("bounds")
        requests.append(make_request(*problem, check_flag("maximize", maximize), settings))
    results = session.run(requests)
    columns = ["objective" if key == "fun" else key for key in axes]
    tables = [
        _rows(number, dict(zip(columns, (name for name, _ in cell), strict=True)), result)
        for number, (cell, result) in enumerate(zip(cells, results, strict=True))
    ]
    return Study(pd.concat(tables, ignore_index=True), results)


def _axes(grid: Any) -> dict[str, list[tuple[Any, Any]]]:
    """Each key's (label, value) pairs. Labels are numbers only if all the values are."""
    if grid is not None and not isinstance(grid, Mapping):
        raise TypeError(
            f"grid must map settings to lists, as {{'particles': [10, 20]}}, not {grid!r}."
        )
    known = [
        *DEFAULTS,
        "fun",
        "bounds",
        *(name for cls in METHODS.values() for name in settable_fields(cls)),
    ]
    axes = {}
    for key, given in (grid or {}).items():
        if key not in known:
            raise ValueError(unknown("grid key", key, dict.fromkeys(known)))
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise TypeError(f"grid[{key!r}] must be a list of values, not {given!r}.")
        values = list(given.values() if isinstance(given, Mapping) else given)
        labels = list(given) if isinstance(given, Mapping) else values
        if not all(isinstance(name, numbers.Real) for name in labels):
            labels = list(map(label, labels))
        if not values or len(set(labels)) < len(labels):
            raise ValueError(
                f"grid[{key!r}] needs at least one value, and distinct labels. "
                "A mapping gives your own."
            )
        axes[key] = list(zip(labels, values, strict=True))
    if math.prod(map(len, axes.values())) > _MOST_CELLS:
        raise ValueError(f"The grid has more than {_MOST_CELLS:,} cells.")
    return axes


def _rows(number: int, labels: dict[str, Any], result: Result) -> pd.DataFrame:
    request = result._request
    facts = {
        "feasible": result._outcome.violation == 0,
        "goal": "maximize" if request.maximize else "minimize",
        "target": math.nan if request.target is None else request.target,
        "seed": request.seed,
    }
    figures = {str(name): result.runs[name] for name in result.runs}
    return pd.DataFrame(
        {"cell": number, **labels, **figures, **{k: v for k, v in facts.items() if k not in labels}}
    )


def _scores(cell: pd.DataFrame) -> Array:
    """Final values, lower being better. NaN and infeasible ones are worst."""
    sign = -1 if cell["goal"].iloc[0] == "maximize" else 1
    return np.where(cell["feasible"] & cell["fun"].notna(), sign * cell["fun"], np.inf)


class Study:
    """The outcome of `study`.

    runs     a DataFrame with a row for each run: `cell`, the grid's columns, then the figures
    results  each cell's `Result`; empty for a study that was loaded from a file
    """

    def __init__(self, runs: pd.DataFrame, results: list[Result]) -> None:
        self.runs, self.results = runs, results

    @property
    def keys(self) -> list[str]:
        """The grid's columns."""
        columns = list(self.runs.columns)
        return columns[1 : columns.index("run")]

    def _cells(self) -> list[tuple[str, pd.DataFrame]]:
        """Each cell's name and rows."""
        cells = [cell for _, cell in self.runs.groupby("cell")]
        names = [
            ", ".join(f"{key}={cell[key].iloc[0]}" for key in self.keys) or "all runs"
            for cell in cells
        ]
        return list(zip(names, cells, strict=True))

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """A row for each cell.

        `success_rate` has the Wilson interval `success_low` to `success_high`. `best` to `worst`
        are quantiles of the final values. `expected_nfev` is the evaluations spent for each run
        that reached the target: the cost of restarting until one does.
        """
        from scipy.stats import binomtest

        check_number("confidence", confidence, 0, 1 - 1e-12, above=True)
        rows = []
        for _, cell in self._cells():
            successes, scores = int(cell["success"].sum()), _scores(cell)
            low, high = binomtest(successes, len(cell)).proportion_ci(confidence, "wilson")
            # Interpolating towards an infinite value would give NaN.
            levels = np.quantile(
                scores,
                list(_QUANTILES.values()),
                method="linear" if np.isfinite(scores).all() else "higher",
            )
            sign = -1 if cell["goal"].iloc[0] == "maximize" else 1
            has_target = pd.to_numeric(cell["target"], errors="coerce").notna().all()
            expected = cell["nfev"].sum() / successes if successes else math.inf
            rows.append(
                {
                    **{key: cell[key].iloc[0] for key in self.keys},
                    "runs": len(cell),
                    "success_rate": successes / len(cell),
                    "success_low": low,
                    "success_high": high,
                    **dict(zip(_QUANTILES, sign * levels + 0.0, strict=True)),
                    "median_nfev": cell["nfev"].median(),
                    "expected_nfev": expected if has_target else math.nan,
                }
            )
        return pd.DataFrame(rows)

    def compare(self, on: str = "fun") -> pd.DataFrame:
        """A two-sided Mann-Whitney test for each pair of cells.

        It ranks final values or, with `on="nfev"`, the evaluations to reach the target, failures
        last. `effect` is Vargha and Delaney's A: the chance that a run of `a` beats one of `b`,
        ties counting half. `p_holm` is `p_value` with Holm's correction for all the pairs.
        """
        from scipy.stats import mannwhitneyu

        check_choice("measure", on, ("fun", "nfev"))
        samples = [
            (
                name,
                _scores(cell) if on == "fun" else np.where(cell["success"], cell["nfev"], np.inf),
            )
            for name, cell in self._cells()
        ]
        rows = []
        for (a, first), (b, second) in itertools.combinations(samples, 2):
            all_tied = len(np.unique([*first, *second])) == 1
            pairs = len(first) * len(second)
            losses, p_value = (pairs / 2, 1.0) if all_tied else mannwhitneyu(first, second)
            rows.append((a, b, 1 - losses / pairs, p_value))
        table = pd.DataFrame(rows, columns=["a", "b", "effect", "p_value"])
        ascending = table["p_value"].astype(float).sort_values()
        table["p_holm"] = (ascending * np.arange(len(table), 0, -1)).cummax().clip(upper=1)
        return table

    def save(self, path: str | os.PathLike[str], table: str = "runs") -> None:
        """Write "runs", "summary" or "compare" as .csv or .parquet. `load` reads back the first."""
        tables = {"runs": lambda: self.runs, "summary": self.summary, "compare": self.compare}
        write_table(tables[check_choice("table", table, tables)](), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open the runs that `save` wrote."""
        runs = read_table(path)
        if missing := [name for name in _NEEDED if name not in runs]:
            raise ValueError(
                f"{os.fspath(path)} does not hold a study's runs: "
                f"it lacks the columns {', '.join(missing)}."
            )
        return cls(runs, [])

    def __repr__(self) -> str:
        return self.summary().to_string(index=False, float_format="{:.6g}".format)

    def _repr_html_(self) -> str:
        return self.summary().to_html(index=False, float_format="{:.6g}".format, border=0)
