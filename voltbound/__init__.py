"""A hybrid analog-digital optimisation solver. The names in `__all__` and `_MODULES` are the public interface."""

import logging as _logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from voltbound.version import __version__ as __version__

if TYPE_CHECKING:
    from voltbound.circuit_tools.cell_check import check_cells
    from voltbound.circuit_tools.export import netlist, schematic, schematic_sheets
    from voltbound.circuit_tools.sensitivities import sensitivity
    from voltbound.circuit_tools.transient import simulate
    from voltbound.comparison.run import compare
    from voltbound.digital.errors import InputError, ModelWarning, SimulationError, VoltboundError
    from voltbound.digital.model.expression import Constraint, Expression, Variable
    from voltbound.formats.reader import read
    from voltbound.formats.writer import write
    from voltbound.models.arrays import Array, variables
    from voltbound.models.functions import cos, exp, fixed, log, maximum, minimum, norm, pwl, sin, sqrt
    from voltbound.models.leontief import Leontief
    from voltbound.models.logic import indicator, sos1, sos2
    from voltbound.models.problem import Problem
    from voltbound.models.transport import Transport
    from voltbound.models.tree import Tree
    from voltbound.models.variable_columns import Column, VariableColumns
    from voltbound.results.cell_check import CellCheck
    from voltbound.results.loop import Loop
    from voltbound.results.simulation import Simulation
    from voltbound.results.solve import Result
    from voltbound.results.verification import Verification
    from voltbound.solver.api import solve
    from voltbound.solver.repeated import Solver
    from voltbound.studies.design import Design, design
    from voltbound.studies.result import Study
    from voltbound.studies.run import study
    from voltbound.verification.api import verify

__all__ = [
    "Array",
    "CellCheck",
    "Column",
    "Constraint",
    "Design",
    "Expression",
    "InputError",
    "Leontief",
    "Loop",
    "ModelWarning",
    "Problem",
    "Result",
    "Simulation",
    "SimulationError",
    "Solver",
    "Study",
    "Transport",
    "Tree",
    "Variable",
    "VariableColumns",
    "Verification",
    "VoltboundError",
    "check_cells",
    "compare",
    "cos",
    "design",
    "exp",
    "fixed",
    "indicator",
    "log",
    "maximum",
    "minimum",
    "netlist",
    "norm",
    "pwl",
    "read",
    "schematic",
    "schematic_sheets",
    "sensitivity",
    "simulate",
    "sin",
    "solve",
    "sos1",
    "sos2",
    "sqrt",
    "study",
    "variables",
    "verify",
    "write",
]

# Loaded on first use, so that `voltbound --help` does not wait for SciPy and Numba.
_HOMES = {
    "voltbound.circuit_tools.cell_check": ("check_cells",),
    "voltbound.circuit_tools.export": ("netlist", "schematic", "schematic_sheets"),
    "voltbound.circuit_tools.sensitivities": ("sensitivity",),
    "voltbound.circuit_tools.transient": ("simulate",),
    "voltbound.comparison.run": ("compare",),
    "voltbound.digital.errors": ("InputError", "ModelWarning", "SimulationError", "VoltboundError"),
    "voltbound.digital.model.expression": ("Constraint", "Expression", "Variable"),
    "voltbound.formats.reader": ("read",),
    "voltbound.formats.writer": ("write",),
    "voltbound.models.arrays": ("Array", "variables"),
    "voltbound.models.functions": ("cos", "exp", "fixed", "log", "maximum", "minimum", "norm", "pwl", "sin", "sqrt"),
    "voltbound.models.logic": ("indicator", "sos1", "sos2"),
    "voltbound.models.leontief": ("Leontief",),
    "voltbound.models.problem": ("Problem",),
    "voltbound.models.transport": ("Transport",),
    "voltbound.models.tree": ("Tree",),
    "voltbound.models.variable_columns": ("Column", "VariableColumns"),
    "voltbound.results.cell_check": ("CellCheck",),
    "voltbound.results.loop": ("Loop",),
    "voltbound.results.simulation": ("Simulation",),
    "voltbound.results.solve": ("Result",),
    "voltbound.results.verification": ("Verification",),
    "voltbound.verification.api": ("verify",),
    "voltbound.solver.api": ("solve",),
    "voltbound.solver.repeated": ("Solver",),
    "voltbound.studies.design": ("Design", "design"),
    "voltbound.studies.result": ("Study",),
    "voltbound.studies.run": ("study",),
}


_MODULES = ("cvxpy", "interfaces", "pulp", "scipy", "testing")

_logging.getLogger(__name__).addHandler(_logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"voltbound.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'voltbound' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
