"""Plots of values: convergence over iterations, and a fit over its data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import check_choice
from .._run.result import History, Result
from .axes import COLOURS, axes_or_new, legend, plain
from .landscape import thinned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._fit import FitResult

_TITLES = {"fun": "best value", "dispersion": "dispersion", "rel_error": "relative error"}
_MOST_POINTS = 2000


def history_of(result: Result) -> History:
    if result.history is None:
        raise ValueError(
            "This plot needs a result made with history=True, or history='positions' for particles."
        )
    return result.history


def convergence(
    results: Any, *, curve: str = "fun", against: str = "iteration", ax: Any = None
) -> Figure:
    """The median over runs, with bands for the middle 50% and 90% of them.

    `results` is a result, a mapping from labels to results, or a study, made with `history=True`.
    `curve` is "fun", "dispersion" or "rel_error"; `against` is "iteration" or "nfev".
    """
    check_choice("curve", curve, _TITLES)
    check_choice("horizontal axis", against, ("iteration", "nfev"))
    if hasattr(results, "summary"):
        results = {
            name: result
            for (name, _), result in zip(results._cells(), results.results, strict=False)
        }
    named = results if isinstance(results, Mapping) else {"": results}
    histories = {name: history_of(result) for name, result in named.items()}
    ax, drawn = axes_or_new(ax), []
    for k, (name, history) in enumerate(histories.items()):
        steps = thinned(history.fun.shape[1], _MOST_POINTS)
        # NaN sorts last, and so counts as the worst; a quantile that falls on it is left out.
        values = np.sort(history[curve][:, steps], axis=0)
        bands = values[
            np.round(np.array([0.05, 0.25, 0.5, 0.75, 0.95]) * (len(values) - 1)).astype(int)
        ]
        bands[~np.isfinite(bands)] = np.nan
        x, colour = (
            steps if against == "iteration" else history.nfev[:, steps].max(0),
            COLOURS[k % 10],
        )
        alone = len(named) == 1 and len(values) > 1
        ax.plot(x, bands[2], color=colour, label=plain(name) or f"median of {len(values):,} runs")
        for edge, share, alpha in ((1, 50, 0.3), (0, 90, 0.12)) if len(values) > 1 else ():
            ax.fill_between(
                x,
                bands[edge],
                bands[-1 - edge],
                color=colour,
                alpha=alpha,
                lw=0,
                label=f"middle {share}%" if alone else None,
            )
        drawn.append(bands.ravel())
    scale_for(ax.set_yscale, np.concatenate(drawn))
    ax.set(xlabel="evaluations" if against == "nfev" else "iteration", ylabel=_TITLES[curve])
    ax.grid(alpha=0.3)
    if len(named) > 1 or len(values) > 1:
        legend(ax)
    return ax.figure


def scale_for(set_scale: Any, values: Any) -> None:
    """A logarithmic axis for values that span decades and are not negative."""
    positive = values[np.isfinite(values) & (values > 0)]
    if positive.size and not (values < -1e-9).any() and positive.max() > 100 * positive.min():
        set_scale("log")


def fit(result: FitResult, *, ax: Any = None) -> Figure:
    """The data with the fitted curve, and the residuals below. `ax` may be a pair of axes.

    A model of several columns is drawn as measured against fitted values.
    """
    if not hasattr(result, "stderr"):
        raise TypeError("This plot needs the result of gpupso.fit.")
    if isinstance(ax, tuple | list | np.ndarray):
        top, bottom = ax
    else:
        from mpl_toolkits.axes_grid1 import make_axes_locatable

        top = axes_or_new(ax, size=(6.4, 5))
        bottom = make_axes_locatable(top).append_axes("bottom", "35%", pad=0.15, sharex=top)
        top.tick_params(labelbottom=False)
        if ax is None:
            top.figure.set_layout_engine("tight")
    model = result._model
    name = model.inputs[0] if len(model.inputs) == 1 else None
    x = model.columns[name] if name else result.fitted
    shown = thinned(model.rows, 10 * _MOST_POINTS)
    size = 4 if len(shown) < 300 else 1.5
    top.plot(
        x[shown],
        (result.fitted + result.residuals)[shown],
        "o",
        ms=size,
        color=COLOURS[0],
        label="data",
    )
    line = np.linspace(np.nanmin(x), np.nanmax(x), 400)
    top.plot(line, result.predict({name: line}) if name else line, color=COLOURS[1], label="fit")
    top.set(ylabel=plain(model.left_text, 40), title=plain(model.text, 60))
    legend(top)
    bottom.axhline(0, color=COLOURS[1], lw=1)
    bottom.plot(x[shown], result.residuals[shown], "o", ms=size * 0.8, color=COLOURS[0])
    bottom.set(xlabel=plain(name or "fitted value"), ylabel="residual")
    return top.figure
