"""What is left of some runs: an array with a row for each, for every figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from .._arrays import Array

CURVES = ("fun", "dispersion", "rel_error", "nfev")


@dataclass
class Outcome:
    """`value`, and the curve `fun`, are to be minimised."""

    run: Array
    x: Array
    value: Array
    violation: Array
    maxcv: Array
    nit: Array
    nfev: Array
    status: Array
    dispersion: Array
    rel_error: Array
    # CURVES by (run, iteration), and perhaps "positions"; empty without a history.
    curves: dict[str, Array]
    backend: str

    def arrays(self) -> dict[str, Array]:
        curves = {f"curve:{name}": values for name, values in self.curves.items()}
        return {name: getattr(self, name) for name in COLUMNS} | curves

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array], backend: str) -> Outcome:
        curves = {k.removeprefix("curve:"): v for k, v in arrays.items() if k.startswith("curve:")}
        return cls(**{name: arrays[name] for name in COLUMNS}, curves=curves, backend=backend)


COLUMNS = tuple(field.name for field in fields(Outcome))[:-2]


def hold_last(curve: Array, last: Array, length: int) -> Array:
    """A curve of that length, which stays at its entry `last` from there on, run by run."""
    steps = np.minimum(np.arange(length), last[:, None])
    held: Array = curve[np.arange(len(curve))[:, None], steps]
    return held


def join(parts: Sequence[Outcome]) -> Outcome:
    if len(parts) == 1:
        return parts[0]
    parts = sorted(parts, key=lambda part: int(part.run[0]))
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS}
    length = int(columns["nit"].max()) + 1
    curves = {
        name: np.concatenate([hold_last(part.curves[name], part.nit, length) for part in parts])
        for name in parts[0].curves
        if all(part.curves for part in parts)
    }
    backends = sorted({name for part in parts for name in part.backend.split("+")})
    return Outcome(**columns, curves=curves, backend="+".join(backends))
