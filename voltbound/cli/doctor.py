"""Find out which engines work here, by solving a small problem on each."""

import math
import platform
import shutil
from contextlib import closing
from importlib.metadata import PackageNotFoundError, version
from typing import Literal, NamedTuple

from voltbound.analog.machine import MachineError
from voltbound.analog.spice.library import install_command
from voltbound.analog.spice.machine import SpiceSimulator
from voltbound.digital.model.expression import Variable
from voltbound.models.problem import Problem
from voltbound.solver.api import solve
from voltbound.version import __version__

_EXTRAS = (
    ("PySCIPOpt", "peers", "compare with SCIP"),
    ("clarabel", "peers", "compare with Clarabel"),
    ("daqp", "peers", "compare with DAQP"),
    ("piqp", "peers", "compare with PIQP"),
    ("osqp", "peers", "compare with OSQP"),
    ("proxsuite", "peers", "compare with ProxQP"),
    ("cvxpy", "cvxpy", "voltbound.cvxpy"),
    ("pulp", "pulp", "voltbound.pulp"),
    ("distributed", "dask", "study --scheduler"),
    ("pyserial", "serial", "--engine serial:PORT"),
)


class Diagnosis(NamedTuple):
    subject: str
    state: Literal["ok", "missing", "broken"]
    detail: str


def examine() -> list[Diagnosis]:
    program = shutil.which("ngspice")
    return [
        Diagnosis("voltbound", "ok", f"{__version__} on Python {platform.python_version()}"),
        _spice(),
        _trial("ode", f"Numba {version('numba')}"),
        _trial("highs", f"highspy {version('highspy')}"),
        Diagnosis("ngspice", "ok", f"{program} runs exported decks")
        if program
        else Diagnosis("ngspice", "missing", f"only exported decks need this program: {install_command()}"),
        *(_extra(*facts) for facts in _EXTRAS),
    ]


def _extra(package: str, extra: str, use: str) -> Diagnosis:
    try:
        return Diagnosis(package, "ok", f"{version(package)}, for {use}")
    except PackageNotFoundError:
        return Diagnosis(package, "missing", f'only {use} needs it; in a clone of voltbound: pip install ".[{extra}]"')


def _spice() -> Diagnosis:
    try:
        with closing(SpiceSimulator()) as machine:
            solver = " with KLU" if machine.has_klu else ""
            detail = f"ngspice {machine.version} in {machine.library}{solver}, PySpice {version('PySpice')}"
    except MachineError as error:
        return Diagnosis("spice", "missing", f"{error}; install it with: {install_command()}")
    return _trial("spice", detail)


def _trial(engine: str, detail: str) -> Diagnosis:
    x, y = Variable("x", min=0, max=10, integer=True), Variable("y", min=0, max=10, integer=True)
    problem = Problem(maximize=5 * x + 8 * y, constraints=[x + y <= 6, 5 * x + 9 * y <= 45])
    result = solve(problem, engine=engine, time_limit=60)
    if result.status == "optimal" and math.isclose(result.objective or 0, 40):
        return Diagnosis(engine, "ok", f"{detail}; solved a test problem")
    return Diagnosis(engine, "broken", f"{detail}; a test problem worth 40 ended {result.status} at {result.objective}")
