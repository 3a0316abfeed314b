"""The one figure that `--plot` and an HTML report show. It needs no screen."""

from __future__ import annotations

from typing import Any

from . import axes, curves, studies  # noqa: F401 (`axes` explains a missing Matplotlib)

# isort: split
from matplotlib.figure import Figure

__all__ = ["Figure", "overview"]


def overview(subject: Any) -> Figure:
    if hasattr(subject, "stderr"):
        figure = Figure((6.4, 5), layout="constrained")
        return curves.fit(subject, ax=figure.subplots(2, sharex=True, height_ratios=(3, 1)))
    if not hasattr(subject, "summary"):
        figure = Figure((10, 4), layout="constrained")
        for ax, curve in zip(figure.subplots(1, 2), ("fun", "dispersion"), strict=True):
            curves.convergence(subject, curve=curve, ax=ax)
        return figure
    panels: dict[Any, float] = {studies.boxes: max(2.2, 1 + 0.25 * subject.runs["cell"].nunique())}
    if subject.runs["target"].notna().any():
        rows = subject.runs["cell"].nunique() / (
            subject.runs[subject.keys[-1]].nunique() if subject.keys else 1
        )
        panels = {studies.success_map: max(2.0, 1 + 0.3 * rows), **panels, studies.run_lengths: 3.6}
    figure = Figure((8, sum(panels.values())), layout="constrained")
    parts = figure.subfigures(len(panels), squeeze=False, height_ratios=list(panels.values()))
    for part, draw in zip(parts.flat, panels, strict=True):
        draw(subject, ax=part.add_subplot())
    return figure
