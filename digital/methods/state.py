"""The state of a running solve. All objective values are those of the internal minimisation."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from voltbound.digital.clock import Clock
from voltbound.digital.methods.trace import Trace
from voltbound.digital.termination import Stop
from voltbound.numerics.arrays import Floats

Status: TypeAlias = Literal["optimal", "feasible", "infeasible", "unbounded", "inaccurate", "unknown"]


class Snapshot(NamedTuple):
    """The progress of a solve at one moment."""

    seconds: float
    nodes: int
    objective: float
    bound: float


@dataclass
class SolveState:
    """The best point, the proven bound and the counters that a method updates. `watch` receives each update."""

    clock: Clock
    watch: Callable[[Snapshot], None]
    stop: Stop = "converged"
    cause: str | None = None  # of a stall that is no matter of accuracy
    unbounded: bool = False
    objective: float = math.inf
    bound: float = -math.inf
    x: Floats | None = None
    multipliers: Floats | None = None  # of all ports, at the optimum of a convex problem
    reading: tuple[Floats, float] | None = None  # a last point that missed the rows, and by how much
    nodes: int = 0
    iterations: int = 0
    digital: Counter[str] = field(default_factory=Counter)  # counts of the steps taken without an engine, by name
    betas: dict[str, list[float]] | None = None  # the support method's gap at each step, by sign branch
    history: list[Snapshot] = field(default_factory=list)
    trace: Trace | None = None  # kept only on request

    @property
    def status(self) -> Status:
        if self.stop == "converged":
            return "infeasible" if self.x is None else "unbounded" if self.unbounded else "optimal"
        return (
            "inaccurate" if self.stop == "stalled" and not self.cause else "unknown" if self.x is None else "feasible"
        )

    @property
    def now(self) -> Snapshot:
        if self.status in ("infeasible", "unbounded"):
            return Snapshot(seconds=self.clock.seconds, nodes=self.nodes, objective=math.inf, bound=math.inf)
        return Snapshot(seconds=self.clock.seconds, nodes=self.nodes, objective=self.objective, bound=self.bound)

    def tracing(self, names: Iterable[str]) -> Trace | None:
        """Return the trace, if one is kept, set up for a search over variables with these names."""
        if self.trace:
            self.trace.names = list(names)
        return self.trace

    def record(self, x: Floats | None, objective: float, bound: float, iteration: bool = False) -> None:
        """Keep the point and the bound where they are improvements, and report progress.

        Methods call this between steps, so that an interrupt finds a point and a bound that belong together.
        """
        before = self.objective, self.bound
        if x is not None and x is not self.x and objective <= self.objective:
            self.x, self.objective = x, objective
        self.bound = min(max(self.bound, bound), self.objective)
        self.iterations += iteration
        now = Snapshot(seconds=self.clock.seconds, nodes=self.nodes, objective=self.objective, bound=self.bound)
        if iteration or (self.objective, self.bound) != before:
            self.history.append(now)
        self.watch(now)
