"""gpupso: batches of particle swarms on a GPU or a CPU, from a typed formula.

>>> import gpupso
>>> round(gpupso.maximize("3 - (x - 1)^2", {"x": (-5, 5)}, seed=1).fun, 9)
3.0
"""

from __future__ import annotations

import importlib as _importlib
import typing as _typing

from ._errors import BackendError, CheckpointError, FormulaError, TooLargeError

if _typing.TYPE_CHECKING:
    from . import functions, plots
    from ._engine.rule import Rule
    from ._engine.stopping import Status, Stop
    from ._fit import fit
    from ._fitting.result import FitResult
    from ._methods.auto import Auto
    from ._methods.base import Method
    from ._methods.clpso import CLPSO
    from ._methods.cso import CSO
    from ._methods.inertia import PG, PSO, VG, Constriction, G, Mixed
    from ._methods.oscillator import Oscillator
    from ._methods.schedules import Fuzzy, Linear, NonLinear, Random
    from ._methods.topologies import Informants, Nearest, Ring
    from ._optimize import maximize, minimize
    from ._run.result import History, Interrupted, Result
    from ._statistics import Study
    from ._study import study
    from ._swarm import Swarm

__version__ = "1.0.0"

__all__ = [
    "CLPSO", "CSO", "PG", "PSO", "VG", "Auto", "BackendError", "CheckpointError", "Constriction",
    "FitResult", "FormulaError", "Fuzzy", "G", "History", "Informants", "Interrupted", "Linear",
    "Method", "Mixed", "Nearest", "NonLinear", "Oscillator", "Random", "Result", "Ring", "Rule",
    "Status", "Stop", "Study", "Swarm", "TooLargeError", "fit", "functions", "maximize", "minimize",
    "plots", "study",
]  # fmt: skip

# Names are imported on first use: SymPy alone would make `import gpupso` take half a second.
_HOMES = {
    "_engine.rule": "Rule",
    "_engine.stopping": "Status Stop",
    "_fit": "fit",
    "_fitting.result": "FitResult",
    "_methods.auto": "Auto",
    "_methods.base": "Method",
    "_methods.clpso": "CLPSO",
    "_methods.cso": "CSO",
    "_methods.inertia": "PSO VG PG G Constriction Mixed",
    "_methods.oscillator": "Oscillator",
    "_methods.schedules": "Linear NonLinear Random Fuzzy",
    "_methods.topologies": "Ring Informants Nearest",
    "_optimize": "minimize maximize",
    "_run.result": "Result History Interrupted",
    "_statistics": "Study",
    "_study": "study",
    "_swarm": "Swarm",
}


def __getattr__(name: str) -> _typing.Any:
    if name in ("functions", "plots"):
        return _importlib.import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(_importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    from ._checks import suggestion

    raise AttributeError(f"gpupso has no {name!r}.{suggestion(name, __all__)}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
