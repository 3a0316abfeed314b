"""What is left of some runs: an array with a row for each, for every figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from .._arrays import Array
from .curves import Curves, from_saved, hold_last, to_saved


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
    # Each by (run, iteration); empty without a history.
    curves: Curves
    backend: str

    def arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in COLUMNS} | to_saved(self.curves)

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array], backend: str) -> Outcome:
        columns = {name: arrays[name] for name in COLUMNS}
        return cls(**columns, curves=from_saved(arrays), backend=backend)


COLUMNS = tuple(field.name for field in fields(Outcome))[:-2]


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
