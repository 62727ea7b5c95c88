"""The fallback from an analog engine to a digital one, which `--rescue` turns on."""

from collections import Counter
from dataclasses import replace

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.numerics.arrays import Floats, Mask


class RescuedEngine:
    """Wraps an analog engine, and passes each program that does not settle to the digital engine `rescuer`."""

    def __init__(self, engine: AbstractEngine, rescuer: AbstractEngine) -> None:
        self.name, self.slow, self.solved = engine.name, engine.slow, Counter[str]()
        self._engine, self._rescuer = engine, rescuer

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        self._opened = self._program = program
        self._engine.open(program, movable)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._program = replace(self._program, lower=lower.copy(), upper=upper.copy())
        self._engine.set_bounds(lower, upper)

    def set_costs(self, cost: Floats) -> None:
        self._program = replace(self._program, cost=cost.copy())
        self._engine.set_costs(cost)

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        answer = self._engine.solve(request, clock)
        if answer.outcome != "unsettled" or request.quick or clock.expired:
            self.solved[self.name] += 1
            return answer
        self.solved[self._rescuer.name] += 1
        self._rescuer.open(self._opened)  # so that its slopes hold within the same bounds as the engine's
        self._rescuer.set_bounds(self._program.lower, self._program.upper)
        self._rescuer.set_costs(self._program.cost)
        return self._rescuer.solve(request._replace(known_bound=answer.bound), clock)

    def close(self) -> None:
        self._engine.close()
        self._rescuer.close()
