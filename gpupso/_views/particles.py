"""Plots of the particles. Each takes a `Swarm`, or a result made with `history="positions"`."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array
from .._errors import check_count, check_number
from .._files import replacing
from .axes import COLOURS, axes_or_new, legend, plain
from .landscape import shade_levels, slice_through, thinned, view_ranges
from .scene import Scene, kinds_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PARTICLES = 2000
_KIND_COLOURS = (COLOURS[1], COLOURS[2], COLOURS[4], COLOURS[5], COLOURS[6])
_MARKERS = "os^Dv"
_BEST = {
    "marker": "*",
    "ms": 15,
    "ls": "",
    "color": "red",
    "mec": "white",
    "zorder": 9,
}


def _chosen(scene: Scene, coordinates: Sequence[int | str]) -> list[int]:
    axes = [0] if len(scene.names) == 1 else [scene.axis(coordinate) for coordinate in coordinates]
    if len(set(axes)) != min(2, len(scene.names)):
        raise ValueError(f"coordinates must be two different variables, not {coordinates!r}.")
    return axes


def _backdrop(scene: Scene, axes: list[int], ax: Any) -> None:
    """The curve, or the contours of a slice through the best point."""
    names, ranges = [plain(scene.names[k]) for k in axes], view_ranges(scene.problem, axes)
    ax.set(xlim=ranges[0], xlabel=names[0], ylabel="value")
    if len(axes) == 2:
        ax.set(ylim=ranges[1], ylabel=names[1])
    if scene.problem.request.fun is None:
        return
    lines, values = slice_through(scene.problem, scene.best, axes, 200 if len(axes) == 2 else 1000)
    if len(axes) == 1:
        ax.plot(lines[0], values, color=COLOURS[0], lw=1.2)
        return
    from matplotlib.colors import BoundaryNorm
    from matplotlib.ticker import FuncFormatter

    levels = shade_levels(values, 21)
    negligible = 1e-12 * np.abs(levels).max()
    filled = ax.contourf(
        *lines,
        values.T,
        levels,
        norm=BoundaryNorm(levels, 256),
        cmap="Blues" if scene.problem.request.maximize else "Blues_r",
    )
    ax.figure.colorbar(
        filled,
        ax=ax,
        format=FuncFormatter(lambda level, _: f"{level * (abs(level) > negligible) + 0.0:.3g}"),
        label="value" if len(scene.names) == 2 else "value on the slice through the best",
    )


def _particles(
    scene: Scene, ax: Any, place: Callable[[Array], Array], best: bool = True
) -> Callable[[int], None]:
    """Add the particles, kind by kind, and return the function that moves them to a frame."""
    names, kinds = kinds_of(scene.problem.request.method, scene.positions.shape[1])
    shown = thinned(len(kinds), _MOST_PARTICLES)
    blank: list[list[float]] = [[]] * (3 if ax.name == "3d" else 2)
    style = {
        "ls": "",
        "ms": 5.5 if len(shown) < 300 else 3,
        "mec": "black",
        "mew": 0.4,
        "zorder": 8,
    }
    dots = [
        ax.plot(
            *blank,
            marker=_MARKERS[k % 5],
            color=_KIND_COLOURS[k % 5],
            label=plain(name, 30),
            **style,
        )[0]
        for k, name in enumerate(names)
    ]
    if best:
        ax.plot(
            *place(scene.best[None]).T,
            label="final best" if scene.velocities is None else "best",
            **_BEST,
        )
    legend(ax, loc="upper right")

    def move(frame: int) -> None:
        points = (
            place(scene.positions[frame])[shown]
            if not best
            else place(scene.positions[frame, shown])
        )
        for k, line in enumerate(dots):
            (line.set_data_3d if ax.name == "3d" else line.set_data)(*points[kinds[shown] == k].T)
        ax.set_title(f"iteration {scene.first_iteration + frame:,}")

    return move


def _flat_view(scene: Scene, coordinates: Sequence[int | str], ax: Any) -> Callable[[int], None]:
    axes = _chosen(scene, coordinates)
    _backdrop(scene, axes, ax)
    if len(axes) == 2:
        return _particles(scene, ax, lambda points: points[:, axes])
    on_curve = scene.problem.request.fun is not None
    return _particles(
        scene,
        ax,
        lambda points: np.column_stack([points, scene.values(points) if on_curve else 0 * points]),
    )


def swarm(
    source: Any,
    *,
    iteration: int | None = None,
    run: int | None = None,
    coordinates: Sequence[int | str] = (0, 1),
    ax: Any = None,
) -> Figure:
    """The particles on the curve in one dimension, or over the contours of two `coordinates`.

    By default it shows the last iteration of the best run.
    """
    scene = Scene.of(source, run)
    frame, ax = scene.frame(iteration), axes_or_new(ax, size=(6.4, 5))
    _flat_view(scene, coordinates, ax)(frame)
    return ax.figure


def surface(
    source: Any,
    *,
    iteration: int | None = None,
    run: int | None = None,
    coordinates: Sequence[int | str] = (0, 1),
    ax: Any = None,
) -> Figure:
    """The particles on the objective's surface over two `coordinates`. `ax` must be 3-D."""
    scene = Scene.of(source, run)
    axes, frame = _chosen(scene, coordinates), scene.frame(iteration)
    if len(axes) < 2 or scene.problem.request.fun is None:
        raise ValueError("A surface needs an objective of at least two variables. Use plots.swarm.")
    ax = axes_or_new(ax, "3d", (6.4, 5.4))
    ax.computed_zorder = False
    lines, values = slice_through(scene.problem, scene.best, axes, 100)
    ax.plot_surface(
        *np.meshgrid(*lines, indexing="ij"),
        values,
        cmap="viridis",
        rcount=100,
        ccount=100,
        lw=0,
        alpha=0.8,
    )
    ax.set(xlabel=plain(scene.names[axes[0]]), ylabel=plain(scene.names[axes[1]]), zlabel="value")
    ax.set_box_aspect(None, zoom=0.92)

    def on_surface(points: Array) -> Array:
        projected = np.tile(scene.best, (len(points), 1))
        projected[:, axes] = points[:, axes]
        return np.column_stack([points[:, axes], scene.values(projected)])

    _particles(scene, ax, on_surface)(frame)
    return ax.figure


def phase(
    source: Any,
    *,
    iteration: int | None = None,
    run: int | None = None,
    coordinate: int | str = 0,
    ax: Any = None,
) -> Figure:
    """Velocity against position along one coordinate. A result shows the step last taken."""
    scene = Scene.of(source, run)
    axis, frame = scene.axis(coordinate), scene.frame(iteration)
    steps = (
        scene.positions[frame] - scene.positions[max(frame - 1, 0)]
        if scene.velocities is None
        else scene.velocities
    )
    ax = axes_or_new(ax)
    _particles(
        scene, ax, lambda points: np.column_stack([points[:, axis], steps[:, axis]]), best=False
    )(frame)
    ax.relim()
    ax.autoscale_view()
    ax.grid(alpha=0.3)
    ax.set(
        xlabel=plain(scene.names[axis]), ylabel="step" if scene.velocities is None else "velocity"
    )
    return ax.figure


def trajectories(
    source: Any,
    *,
    run: int | None = None,
    coordinates: Sequence[int | str] = (0, 1),
    particles: int = 5,
    ax: Any = None,
) -> Figure:
    """The paths of a few particles over the contours or, for one coordinate, against time."""
    scene = Scene.of(source, run)
    if scene.velocities is not None:
        raise ValueError("Trajectories need a result made with history='positions'.")
    axes = [scene.axis(coordinates[0])] if len(coordinates) == 1 else _chosen(scene, coordinates)
    paths = scene.positions[
        :, thinned(scene.positions.shape[1], check_count("particles", particles))
    ][..., axes]
    ax = axes_or_new(ax, size=(6.4, 5))
    if len(axes) == 1:
        ax.plot(paths[..., 0], lw=1)
        ax.set(xlabel="iteration", ylabel=plain(scene.names[axes[0]]))
        return ax.figure
    _backdrop(scene, axes, ax)
    for k, path in enumerate(paths.swapaxes(0, 1)):
        ax.plot(
            *path.T,
            lw=1,
            marker="o",
            markevery=[0],
            color=COLOURS[1 + k % 9],
            label=None if k else "start and path",
        )
    ax.plot(*scene.best[axes], label="final best", **_BEST)
    legend(ax, loc="upper right")
    return ax.figure


def animate(
    source: Any,
    path: str | os.PathLike[str],
    *,
    run: int | None = None,
    coordinates: Sequence[int | str] = (0, 1),
    frames: int = 60,
    fps: float = 10,
    ax: Any = None,
) -> Figure:
    """Write a GIF of the swarm, with at most `frames` frames, closer together at the start."""
    from PIL import Image

    scene = Scene.of(source, run)
    if scene.velocities is not None:
        raise ValueError("An animation needs a result made with history='positions'.")
    duration = 1000 / check_number("fps", fps, 0, above=True)
    count, total = check_count("frames", frames, 2), len(scene.positions)
    steps = np.arange(min(count, total))
    steps += np.round((total - len(steps)) * (steps / max(steps[-1], 1)) ** 3).astype(int)
    ax = axes_or_new(ax, size=(5.6, 4.4))
    move, figure, images = _flat_view(scene, coordinates, ax), ax.figure, []
    for step in steps.tolist():
        move(step)
        pixels = io.BytesIO()
        figure.savefig(pixels, format="png", dpi=90)
        # Laying out again would make the frames jitter.
        figure.set_layout_engine("none")
        images.append(Image.open(pixels).convert("RGB"))
    with replacing(Path(path)) as partial:
        images[0].save(
            partial, "GIF", save_all=True, append_images=images[1:], duration=duration, loop=0
        )
    return figure
