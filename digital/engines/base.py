"""The interface through which every method solves its convex relaxations."""

import logging
from collections import Counter
from typing import Protocol

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.numerics.arrays import Floats, Mask

_log = logging.getLogger(__name__)


class AbstractEngine(Protocol):
    """A solver that holds one convex program, and solves it again as its bounds and costs change."""

    name: str
    solved: Counter[str]  # how many programs each engine has solved, by name
    slow: bool  # whether a relaxation costs so much that a search should do with fewer

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        """Load a program. `movable` marks the variables whose infinite or fixed bounds may change."""

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Change the rows' limits and the variables' bounds. Each array lists the rows first."""

    def set_costs(self, cost: Floats) -> None:
        """Change the linear costs."""

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        """Solve, with a warm start where possible, until the request is met or the time limit expires."""

    def close(self) -> None:
        """Release whatever the engine holds."""


def log_relaxation(engine: AbstractEngine, answer: Relaxation, passes: int | None = None) -> None:
    """Write the debug line of the relaxation that an engine has just solved."""
    if _log.isEnabledFor(logging.DEBUG):
        work = "" if passes is None else f" after {passes} pass{'es' * (passes != 1)}"
        _log.debug("Relaxation %d on %s: %s%s", engine.solved[engine.name], engine.name, answer.outcome, work)
