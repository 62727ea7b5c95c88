"""Adapters that make an engine of a user's own machine or solver, which sees only linear and quadratic programs."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from voltbound.analog.board.charges import Charges
from voltbound.analog.external import ExternalMachine, SharedDevice
from voltbound.analog.machine import MachineError
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.certifier import Certifier
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.engines.outer_approximation import OuterEngine
from voltbound.digital.errors import InputError
from voltbound.digital.termination import note_fault
from voltbound.numerics.arrays import Floats, Mask, Matrix

_MACHINE_METHODS = ("load", "set_sources", "discharge", "settle")
_RESERVED_NAMES = ("auto", "spice", "ode", "highs")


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
    """What a user's solver returns. An optimum has x and y, a Farkas ray only y, a descent ray only x, a failure
    neither.

    y has a multiplier for each row, positive at its upper limit.
    """

    x: Any = None
    y: Any = None


def name_of(external: Any) -> str:
    """The name under which a user's machine or solver is reported. It never equals that of a built-in engine."""
    name = str(getattr(external, "name", type(external).__name__))
    return f"own {name}" if name in _RESERVED_NAMES else name


def check_external(external: Any, parallel: bool, mismatch: Mismatch) -> None:
    """Raise InputError unless `external` is a machine or solver that can run with these options."""
    missing = [name for name in _MACHINE_METHODS if not callable(getattr(external, name, None))]
    if isinstance(external, type):
        raise InputError(f"engine must be an instance, as in {external.__name__}()")
    if missing and not callable(getattr(external, "solve", None)):
        wanted = f"a name, a machine (this lacks {', '.join(missing)}) or an engine (this lacks solve)"
        raise InputError(f"engine must be {wanted}; found {external!r}")
    if parallel:
        raise InputError("a machine or engine of one's own takes no jobs and no executor")
    if missing and not mismatch.hardware.ideal:
        raise InputError("hardware and network describe a machine, and this is an engine")


def is_machine(external: Any) -> bool:
    return all(callable(getattr(external, name, None)) for name in _MACHINE_METHODS)


class ExternalDevice:
    """A user's machine or solver, shared by all the engines of a solve."""

    def __init__(self, external: Any) -> None:
        self._device = SharedDevice(external)
        self.is_machine = is_machine(external)

    def machine(self, family: Family, hardware: Hardware, charges: Charges | None = None) -> ExternalMachine:
        return ExternalMachine(self._device, name_of(self._device.machine), family, hardware, charges)

    def engine(self) -> AbstractEngine:
        return OuterEngine(_CertifiedEngine(self._device.machine, name_of(self._device.machine)))


class _CertifiedEngine:
    """An engine that calls a user's solver and verifies its answers."""

    def __init__(self, solver: Any, name: str) -> None:
        self.name, self.slow, self.solved, self._solver = name, False, Counter[str](), solver

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        self._program, self._certifier = program, Certifier(program, equilibrate(program))

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._certifier.set_bounds(lower, upper)

    def set_costs(self, cost: Floats) -> None:
        self._certifier.set_costs(cost)

    def close(self) -> None:
        """Do nothing, because the user owns the solver."""

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        program, certifier, rows = self._program, self._certifier, self._program.rows
        data, answer = certifier.data, Relaxation("unsettled", request.known_bound)
        given = Program(
            c=data.cost.copy(),
            Q=program.quadratic.copy(),
            A=program.matrix.copy(),
            row_lower=data.lower[:rows].copy(),
            row_upper=data.upper[:rows].copy(),
            lower=data.lower[rows:].copy(),
            upper=data.upper[rows:].copy(),
        )
        try:
            x, y = self._solver.solve(given, max(clock.remaining, 0.0))
        except MachineError as error:
            note_fault(None if clock.expired else error)
            return answer
        x, y = self._vector("x", x, program.variables), self._vector("y", y, rows)
        if x is not None and y is not None:
            bound_multipliers = -(data.cost + program.quadratic @ x + y @ program.matrix)
            certifier.check(x, np.concatenate([y, bound_multipliers]), request, answer)
        elif y is not None:
            return certifier.farkas(y) or answer
        elif x is not None:
            return certifier.descent(x) or answer
        return answer

    def _vector(self, name: str, values: Any, size: int) -> Floats | None:
        """Check the shape of a vector in the solver's answer. Return None if it is missing or not finite."""
        if values is None:
            return None
        if (vector := np.array(values, dtype=float)).shape != (size,):
            raise InputError(f"{self.name} must answer with {size} values of {name}, and gave the shape {vector.shape}")
        return vector if np.isfinite(vector).all() else None
