"""Hamidov's relaxation method: solve with either the row or the cap of each sector, and swap in those violated.

Unless the rules are those printed, a sector that is violated again keeps both from then on. So each changes at most
twice, and the method ends for costs of both signs.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.methods.leontief.economy import Economy
from voltbound.digital.methods.leontief.local import SOLVERS, solve_local
from voltbound.digital.methods.leontief.reductions import redundant_constraints
from voltbound.digital.termination import NoPointError, StoppedError
from voltbound.digital.tolerances import RELAXATION_FEASIBILITY
from voltbound.numerics.arrays import Floats, Mask, as_csr


class Estimate(NamedTuple):
    """A point that need not be feasible, and prices of the rows."""

    x: Floats
    prices: Floats


class NoLocalOptimumError(Exception):
    """A local problem is unbounded, which takes a missing lower bound and costs of both signs."""


class CycleError(Exception):
    """The printed rule has come back to a local problem."""


class Swaps:
    """Iterates over the optima of the local problems. `digital` counts the steps taken without the engine."""

    def __init__(
        self,
        economy: Economy,
        engine: AbstractEngine,
        solver: str,
        digital: Counter[str],
        clock: Clock,
        request: Request,
    ) -> None:
        self._request = request
        self._economy, self._engine, self._solver, self._digital, self._clock = economy, engine, solver, digital, clock
        self._program: ConvexProgram | None = None

    def __iter__(self) -> Iterator[Estimate]:
        """The last estimate meets every row and cap."""
        economy = self._economy
        rows = redundant_constraints(economy)[1]
        caps, swapped = ~rows, rows.copy()
        while True:
            yield (found := self._solve(rows, caps))
            violated_rows, violated_caps = self._violations(found.x) * [~rows, ~caps] > 0
            if not (violated_rows.any() or violated_caps.any()):
                return
            caps = (caps & ~(violated_rows & ~swapped)) | violated_caps
            rows, swapped = rows | violated_rows, swapped | violated_rows

    def printed(self) -> Iterator[Estimate]:
        """The paper's rule: start from the caps, and swap the one most violated limit in. Raises CycleError."""
        rows, seen = np.isinf(self._economy.high), dict[bytes, int]()
        while (key := rows.tobytes()) not in seen:
            seen[key] = len(seen)
            yield (found := self._solve(rows, ~rows))
            if not (violations := (self._violations(found.x) * [~rows, rows]).sum(axis=0)).any():
                return
            rows[int(violations.argmax())] ^= True
        raise CycleError(f"the single swap cycles: swap {len(seen)} brings back local problem {seen[key] + 1}")

    def _violations(self, x: Floats) -> Floats:
        """By how much x breaks each row, and each cap. Within the tolerance that is 0."""
        economy = self._economy
        excess = np.array([x - economy.b - economy.matrix @ x, x - economy.high])
        return np.where(excess > RELAXATION_FEASIBILITY * (np.abs(x) + economy.matrix @ np.abs(x)), excess, 0.0)

    def _solve(self, rows: Mask, caps: Mask) -> Estimate:
        economy, count = self._economy, len(rows)
        digitally = self._solver in SOLVERS and not (rows & caps).any()
        if digitally and (found := solve_local(economy, rows, self._solver, self._digital, self._clock)):
            return Estimate(*found)
        if self._program is None:
            lower, upper = np.append(np.full(count, -np.inf), economy.low), np.append(economy.b, economy.high)
            matrix = as_csr(sparse.eye_array(count) - economy.matrix)
            self._program = ConvexProgram(
                cost=-economy.c, quadratic=as_csr((count, count)), matrix=matrix, lower=lower, upper=upper
            )
            self._engine.open(self._program, economy.low == economy.high)
        # Dropping a constraint only biases its diode off, so the network is built once.
        self._engine.set_bounds(self._program.lower, np.where(np.append(rows, caps), self._program.upper, np.inf))
        local = self._engine.solve(self._request, self._clock)
        if local.outcome in ("infeasible", "unbounded"):
            raise NoPointError if local.outcome == "infeasible" else NoLocalOptimumError
        if local.outcome != "optimal" or local.x is None or local.y is None:
            raise StoppedError("time_limit" if self._clock.expired else "stalled")
        return Estimate(local.x, local.y[:count] * rows)
