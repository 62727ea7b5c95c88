"""Keep a network wired from one solve to the next, for as long as only its sources change."""

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.errors import InputError
from voltbound.numerics.arrays import Floats, Mask, Matrix
from voltbound.numerics.kernels import kernel


class KeptEngine:
    """Wraps an engine, and opens a program on it only if the network that it holds cannot solve that program.

    The first relaxation of a program that is not opened starts from the first answer to the last one. If the wiring
    `is_fixed`, a program that the first network cannot solve raises InputError.
    """

    def __init__(self, engine: AbstractEngine, is_fixed: bool = False) -> None:
        self._is_fixed = is_fixed
        self.name, self.slow, self.solved, self._engine = engine.name, engine.slow, engine.solved, engine
        self._wired: ConvexProgram | None = None
        self._start: PrimalDual | None = None

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        self._program, self._movable = program, np.zeros(program.variables, dtype=bool) if movable is None else movable
        self._bounds, self._cost, self._first = (program.lower, program.upper), program.cost, True
        self._reused = self._fits()
        if self._reused:
            self._engine.set_bounds(*self._bounds)
            self._engine.set_costs(self._cost)
        elif self._is_fixed and self._wired:
            raise InputError(f"fixed wiring cannot take these vectors: {self._misfit(self._wired)}")
        else:
            self._wire()

    def _misfit(self, wired: ConvexProgram) -> str:
        program = self._program
        if _equal(program.matrix, wired.matrix):
            for name, new, old in (("lower", program.lower, wired.lower), ("upper", program.upper, wired.upper)):
                lacking = (np.isfinite(new) & np.isinf(old)) | (
                    (wired.lower == wired.upper) & (program.lower != program.upper)
                )
                lacking[program.rows :] &= ~self._spare
                if lacking.any():
                    port = int(lacking.argmax())
                    where = f"row {port + 1}" if port < program.rows else f"variable {port - program.rows + 1}"
                    return (
                        f"the network has no diode for the {name} limit of {where}; give the model a finite range there"
                    )
        return "they need other coefficients than the network has"

    def _fits(self) -> bool:
        program, wired = self._program, self._wired
        if (
            wired is None
            or program.smooth_terms
            or wired.smooth_terms
            or (program.constant != wired.constant and not self._is_fixed)
        ):
            return False
        if not (_equal(program.matrix, wired.matrix) and _equal(program.quadratic, wired.quadratic)):
            return False
        return _has_parts(program.lower, program.upper, self._movable, wired.lower, wired.upper, self._spare)

    def _wire(self) -> None:
        self._wired = self._start = None  # a checkpoint can end the opening halfway
        self._engine.open(self._program, self._movable)
        self._wired, self._spare, self._reused = self._program, self._movable, False

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._engine.set_bounds(lower, upper)
        self._bounds = lower, upper

    def set_costs(self, cost: Floats) -> None:
        self._engine.set_costs(cost)
        self._cost = cost

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        warm = request
        if self._first and self._start and not request.start:
            # A multiplier of a limit that is now infinite would never decay.
            x, y = self._start
            held = np.isfinite(np.where(y > 0, self._bounds[1], self._bounds[0])) | (y == 0)
            warm = request._replace(start=self._start if held.all() else PrimalDual(x, y * held))
        answer = self._shifted(warm, clock)
        if answer.outcome == "unsettled" and self._reused and not (self._is_fixed or request.quick or clock.expired):
            self._wire()  # the network was scaled for other numbers
            self._engine.set_bounds(*self._bounds)
            self._engine.set_costs(self._cost)
            answer = self._engine.solve(request._replace(known_bound=answer.bound), clock)
        if self._first and answer.outcome == "unsettled" and answer.x is None and clock.expired and warm.start:
            answer.x, answer.y = warm.start  # no pass gave a reading in time, so the last one stands
        if self._first and (answer.outcome == "optimal" or (answer.outcome == "unsettled" and clock.expired)):
            self._start = answer.start
        self._first = False
        return answer

    def _shifted(self, request: Request, clock: Clock) -> Relaxation:
        """Solve, and allow for a constant other than that of the program that was wired."""
        if not (shift := self._program.constant - self._wired.constant if self._wired else 0.0):
            return self._engine.solve(request, clock)
        shifted = request._replace(cutoff=request.cutoff - shift, known_bound=request.known_bound - shift)
        answer = self._engine.solve(shifted, clock)
        answer.bound = max(answer.bound + shift, request.cutoff if answer.bound >= shifted.cutoff else -np.inf)
        answer.objective, answer.slope_bound = answer.objective + shift, answer.slope_bound + shift
        return answer

    def close(self) -> None:
        self._engine.close()


def _equal(a: Matrix, b: Matrix) -> bool:
    if a is b:
        return True
    parts = (a.indptr, b.indptr), (a.indices, b.indices), (a.data, b.data)
    return a.shape == b.shape and all(np.array_equal(*pair) for pair in parts)


@kernel
def _has_parts(lower: Floats, upper: Floats, movable: Mask, low: Floats, high: Floats, spare: Mask) -> bool:
    """Whether a network wired for `low`, `high` and `spare` has a diode or a source for each of the other limits."""
    rows = len(lower) - len(movable)
    for p in range(len(lower)):
        if p >= rows and spare[p - rows]:
            continue
        if (p >= rows and movable[p - rows]) or (low[p] == high[p] and lower[p] != upper[p]):
            return False
        if (lower[p] > -np.inf and low[p] == -np.inf) or (upper[p] < np.inf and high[p] == np.inf):
            return False
    return True
