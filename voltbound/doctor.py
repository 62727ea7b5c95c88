"""Find out which engines work here, by solving a small problem on each."""

import math
import platform
import shutil
from contextlib import closing
from importlib.metadata import PackageNotFoundError, version
from typing import Literal, NamedTuple

from analog.machine import MachineError
from analog.spice.library import install_command
from analog.spice.machine import SpiceMachine
from digital.model.expression import Variable
from digital.model.problem import Problem
from voltbound import __version__
from voltbound.api import solve

_EXTRAS = (
    ("PySCIPOpt", "peers", "compare with SCIP"),
    ("clarabel", "peers", "compare with Clarabel"),
    ("cvxpy", "cvxpy", "voltbound.cvxpy"),
    ("distributed", "dask", "study --scheduler"),
)


class Finding(NamedTuple):
    subject: str
    state: Literal["ok", "missing", "broken"]
    detail: str


def examine() -> list[Finding]:
    program = shutil.which("ngspice")
    return [
        Finding("voltbound", "ok", f"{__version__} on Python {platform.python_version()}"),
        _spice(),
        _trial("ode", f"Numba {version('numba')}"),
        _trial("highs", f"highspy {version('highspy')}"),
        Finding("ngspice", "ok", f"{program} runs exported decks")
        if program
        else Finding("ngspice", "missing", f"only exported decks need this program: {install_command()}"),
        *(_extra(*facts) for facts in _EXTRAS),
    ]


def _extra(package: str, extra: str, use: str) -> Finding:
    try:
        return Finding(package, "ok", f"{version(package)}, for {use}")
    except PackageNotFoundError:
        return Finding(package, "missing", f'only {use} needs it; in a clone of voltbound: pip install ".[{extra}]"')


def _spice() -> Finding:
    try:
        with closing(SpiceMachine()) as machine:
            solver = " with KLU" if machine.has_klu else ""
            detail = f"ngspice {machine.version} in {machine.library}{solver}, PySpice {version('PySpice')}"
    except MachineError as error:
        return Finding("spice", "missing", f"{error}; install it with: {install_command()}")
    return _trial("spice", detail)


def _trial(engine: str, detail: str) -> Finding:
    x, y = Variable("x", min=0, max=10, integer=True), Variable("y", min=0, max=10, integer=True)
    problem = Problem(maximize=5 * x + 8 * y, constraints=[x + y <= 6, 5 * x + 9 * y <= 45])
    result = solve(problem, engine=engine, time_limit=60)
    if result.status == "optimal" and math.isclose(result.objective or 0, 40):
        return Finding(engine, "ok", f"{detail}; solved a test problem")
    return Finding(engine, "broken", f"{detail}; a test problem worth 40 ended {result.status} at {result.objective}")
