"""Engines from a user's own machine or solver. Either sees only linear and quadratic programs."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from voltbound.analog.external import ExternalMachine, SharedDevice
from voltbound.analog.hardware.meter import Meter
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Form
from voltbound.circuits.numerics.arrays import Floats, Mask, Matrix
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.certifier import Certifier
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.engine import AnalogEngine
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.engines.outer_approximation import OuterEngine
from voltbound.digital.errors import InputError

_MACHINE = ("load", "set_sources", "discharge", "settle")
_TAKEN = ("auto", "spice", "ode", "highs")


class Program(NamedTuple):
    """Minimise c'x + x'Qx/2 subject to row_lower <= Ax <= row_upper and lower <= x <= upper. A and Q are SciPy CSR."""

    c: Floats
    Q: Matrix
    A: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats


class Answer(NamedTuple):
    """An optimum has both. A Farkas ray is y alone, a ray of descent x alone, and a failure neither.

    y has a multiplier for each row, positive at its upper limit.
    """

    x: Any = None
    y: Any = None


def name_of(external: Any) -> str:
    name = str(getattr(external, "name", type(external).__name__))
    return f"own {name}" if name in _TAKEN else name


def check_external(external: Any, network: str, parallel: bool, mismatch: Mismatch) -> None:
    missing = [name for name in _MACHINE if not callable(getattr(external, name, None))]
    if isinstance(external, type):
        raise InputError(f"engine must be an instance, as in {external.__name__}()")
    if missing and not callable(getattr(external, "solve", None)):
        wanted = f"a name, a machine (this lacks {', '.join(missing)}) or an engine (this lacks solve)"
        raise InputError(f"engine must be {wanted}; found {external!r}")
    if parallel or network == "opamp":
        raise InputError("a machine or engine of one's own takes no jobs, no executor and no op-amp network")
    if missing and not mismatch.hardware.ideal:
        raise InputError("hardware describes a machine, and this is an engine")


class ExternalDevice:
    def __init__(self, external: Any) -> None:
        self._turns = SharedDevice(external)
        self.is_machine = all(callable(getattr(external, name, None)) for name in _MACHINE)

    def engine(self, form: Form, hardware: Hardware, meter: Meter) -> AbstractEngine:
        name = name_of(self._turns.machine)
        if self.is_machine:
            return OuterEngine(AnalogEngine(ExternalMachine(self._turns, name), form, hardware, meter))
        return OuterEngine(_CertifiedEngine(self._turns.machine, name))


class _CertifiedEngine:
    def __init__(self, solver: Any, name: str) -> None:
        self.name, self.solved, self._solver = name, Counter[str](), solver

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        self._program, self._certifier = program, Certifier(program, equilibrate(program))

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._certifier.set_bounds(lower, upper)

    def set_costs(self, cost: Floats) -> None:
        self._certifier.set_costs(cost)

    def close(self) -> None:
        """The solver is its owner's to close."""

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        program, certifier, rows = self._program, self._certifier, self._program.rows
        data, answer = certifier.data, Relaxation("unsettled", request.known_bound)
        parts = data.cost, program.quadratic, program.matrix, data.lower[:rows], data.upper[:rows]
        given = Program._make(part.copy() for part in (*parts, data.lower[rows:], data.upper[rows:]))
        x, y = self._solver.solve(given, max(clock.remaining, 0.0))
        x, y = self._vector("x", x, program.variables), self._vector("y", y, rows)
        if x is not None and y is not None:
            bounds = -(data.cost + program.quadratic @ x + y @ program.matrix)
            certifier.check(x, np.concatenate([y, bounds]), request, answer)
        elif y is not None:
            return certifier.farkas(y) or answer
        elif x is not None:
            return certifier.descent(x) or answer
        return answer

    def _vector(self, name: str, values: Any, size: int) -> Floats | None:
        if values is None:
            return None
        if (vector := np.array(values, dtype=float)).shape != (size,):
            raise InputError(f"{self.name} must answer with {size} values of {name}, and gave the shape {vector.shape}")
        return vector if np.isfinite(vector).all() else None
