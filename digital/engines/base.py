"""The interface of an engine. Every method talks only to this."""

from collections import Counter
from typing import Protocol

from voltbound.circuits.numerics.arrays import Floats, Mask
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock


class AbstractEngine(Protocol):
    name: str
    solved: Counter[str]  # how many programs were solved, and by what

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        """Take up a program. `movable` marks the variables whose infinite or fixed bounds may change."""

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Change the limits of all ports, rows first."""

    def set_costs(self, cost: Floats) -> None:
        """Change the linear costs."""

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        """Solve, warm where possible, until the request is met or the clock runs out."""

    def close(self) -> None:
        """Release whatever the engine holds."""
