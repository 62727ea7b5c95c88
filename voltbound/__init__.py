"""A hybrid analog-digital optimisation solver. The names in `__all__` and `_MODULES` are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from digital.errors import InputError, ModelWarning, SimulationError, VoltboundError
    from digital.model.expression import Constraint, Expression, Variable
    from digital.model.functions import cos, exp, fixed, log, maximum, minimum, pwl, sin, sqrt
    from digital.model.problem import Problem
    from voltbound.api import solve
    from voltbound.comparison.run import compare
    from voltbound.export import netlist, schematic
    from voltbound.formats.reader import read
    from voltbound.result import Result
    from voltbound.simulation import Simulation, simulate
    from voltbound.structured import Column, Leontief, VariableColumns
    from voltbound.studies.run import study
    from voltbound.transport import Transport
    from voltbound.tree import Tree

__version__ = "0.1.0"
__all__ = [
    "Column",
    "Constraint",
    "Expression",
    "InputError",
    "Leontief",
    "ModelWarning",
    "Problem",
    "Result",
    "Simulation",
    "SimulationError",
    "Transport",
    "Tree",
    "Variable",
    "VariableColumns",
    "VoltboundError",
    "compare",
    "cos",
    "exp",
    "fixed",
    "log",
    "maximum",
    "minimum",
    "netlist",
    "pwl",
    "read",
    "schematic",
    "simulate",
    "sin",
    "solve",
    "sqrt",
    "study",
]

# Loaded on first use, so that `voltbound --help` does not wait for SciPy and Numba.
_HOMES = {
    "digital.errors": ("InputError", "ModelWarning", "SimulationError", "VoltboundError"),
    "digital.model.expression": ("Constraint", "Expression", "Variable"),
    "digital.model.functions": ("cos", "exp", "fixed", "log", "maximum", "minimum", "pwl", "sin", "sqrt"),
    "digital.model.problem": ("Problem",),
    "voltbound.api": ("solve",),
    "voltbound.comparison.run": ("compare",),
    "voltbound.export": ("netlist", "schematic"),
    "voltbound.simulation": ("Simulation", "simulate"),
    "voltbound.studies.run": ("study",),
    "voltbound.formats.reader": ("read",),
    "voltbound.result": ("Result",),
    "voltbound.transport": ("Transport",),
    "voltbound.tree": ("Tree",),
    "voltbound.structured": ("Column", "Leontief", "VariableColumns"),
}


_MODULES = ("cvxpy", "interfaces", "scipy", "testing")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"voltbound.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'voltbound' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
