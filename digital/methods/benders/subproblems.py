"""The Benders subproblems, which are linear programs in x, and the cuts that they give.

A cost t x, where t = c + Qy varies over a box of y, is relaxed to its convex (McCormick) envelope. That has the least t
as its slope up to a breakpoint, the *knee*, and the greatest t beyond it. So each such x becomes two columns, the box
and y change only costs and bounds, and the optimal value is convex in y. Any multipliers then give a cut that is valid
on the box. On a box that is a single point it is the cut of Semenova and Oliinyk.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Outcome, Relaxation, Request
from voltbound.digital.engines.pool import EnginePool, Task
from voltbound.digital.methods.benders.structure import BendersStructure, Block
from voltbound.numerics.arrays import Floats, as_csr, row_numbers
from voltbound.numerics.checkpoints import checkpoint

_MAX_TASK_SIZE = 16  # subproblems in one task, so that many alike can still be shared among workers


class SubproblemResult(NamedTuple):
    """A block's solution at a master point y0, and its cut.

    `value + slopes'(y - y0)` is at most the block's cost, or at most 0 if the block is infeasible at y0. Here y is the
    block's `support`.
    """

    outcome: Outcome
    x: Floats | None
    value: float = -math.inf
    slopes: Floats | None = None


class _Instance(NamedTuple):
    """A subproblem's costs and bounds for one master point and box."""

    cost: Floats
    lower: Floats
    upper: Floats
    constant: float
    constant_rate: Floats  # the derivative of the constant by each t
    knee_rate: Floats  # the derivative of each knee by its t


class Subproblem:
    """One block. Its variables are the master columns in its rows, its x, and a second copy of each x in a product.

    `support` has the places of the master columns that it depends on, through its rows or its products.
    """

    def __init__(self, structure: BendersStructure, block: Block) -> None:
        checkpoint()
        whole, self.columns = structure.whole, block.columns
        part, products = whole.matrix[block.rows], structure.products[block.columns]
        in_rows = np.setdiff1d(part.indices, block.columns)
        linking = structure.master_columns.searchsorted(in_rows)
        self.support = np.union1d(linking, products.indices).astype(np.int64)
        self._linking = self.support.searchsorted(linking)
        self._multiplied = np.flatnonzero(np.diff(products.indptr))
        self.products = np.zeros((len(self._multiplied), len(self.support)))
        places = self._multiplied.searchsorted(row_numbers(products)), self.support.searchsorted(products.indices)
        self.products[places] = products.data
        used = np.concatenate([in_rows, block.columns, block.columns[self._multiplied]])
        self._first, self._second = (
            len(self._linking) + self._multiplied,
            len(used) - len(self._multiplied) + np.arange(len(self._multiplied)),
        )
        cost, low, high = whole.cost[used], whole.lower[whole.rows + used], whole.upper[whole.rows + used]
        cost[: len(self._linking)] = 0.0
        self._low, self._high = low[self._first], high[self._first]
        low[self._second], high[self._second] = 0.0, self._high - self._low
        lower, upper = np.concatenate([whole.lower[block.rows], low]), np.concatenate([whole.upper[block.rows], high])
        matrix = as_csr(part[:, used])
        self.movable = np.arange(len(used)) < len(self._linking)
        self.movable[self._first] = self.movable[self._second] = True
        self.program = ConvexProgram(
            cost=cost, quadratic=as_csr((len(used), len(used))), matrix=matrix, lower=lower, upper=upper
        )

    def case(self, y: Floats, low: Floats, high: Floats) -> _Instance:
        """The subproblem at the master point y, with the products relaxed over this box."""
        program, first, second, rows = self.program, self._first, self._second, self.program.rows
        y, low, high = y[self.support], low[self.support], high[self.support]
        cost, lower, upper = program.cost.copy(), program.lower.copy(), program.upper.copy()
        lower[rows : rows + len(self._linking)] = upper[rows : rows + len(self._linking)] = y[self._linking]
        used = self.products.any(axis=0)
        ends = self.products[:, used] * low[used], self.products[:, used] * high[used]
        least, most = cost[first] + np.minimum(*ends).sum(axis=1), cost[first] + np.maximum(*ends).sum(axis=1)
        here = np.clip(cost[first] + self.products @ y, least, most)
        has_lower, has_upper = np.isfinite(self._low), np.isfinite(self._high)
        has_knee, free = has_lower & has_upper & (least < most), ~has_lower & ~has_upper & (least < most)
        width = np.where(has_knee, self._high - self._low, 0.0)
        knee_rate = -width / np.where(has_knee, most - least, 1.0)
        beyond = np.minimum(-knee_rate * (here - least), width)
        cost[first], cost[second] = np.where(has_lower, least, most), np.where(free, least, most)
        upper[rows + first] = np.where(free, 0.0, np.maximum(self._high - beyond, self._low))
        upper[rows + second] = np.where(free, np.inf, beyond)
        anchor = np.where(has_lower, self._low, np.where(has_upper, self._high, 0.0))
        return _Instance(
            cost=cost,
            lower=lower,
            upper=upper,
            constant=float(anchor @ (here - cost[first])),
            constant_rate=anchor,
            knee_rate=knee_rate,
        )

    def answer(self, case: _Instance, found: Relaxation) -> SubproblemResult:
        """Turn the solution of an instance into the block's x and a cut."""
        x = None
        if found.outcome == "optimal" and found.x is not None:
            x = found.x[len(self._linking) :][: len(self.columns)].copy()
            x[self._multiplied] += found.x[self._second]
        if found.slopes is None or found.outcome == "unbounded":
            return SubproblemResult(found.outcome, x)
        # The bound depends on the knee through the upper bounds of both columns.
        knee_slope = np.minimum(found.slopes[self._first], 0.0) - np.minimum(found.slopes[self._second], 0.0)
        feasible = found.outcome != "infeasible"
        slopes = (knee_slope * case.knee_rate + feasible * case.constant_rate) @ self.products
        slopes[self._linking] += found.slopes[: len(self._linking)]
        return SubproblemResult(found.outcome, x, value=found.slope_bound + feasible * case.constant, slopes=slopes)


class Subproblems:
    """All blocks. Those with the same matrix are solved on one network."""

    def __init__(self, structure: BendersStructure, engine_pool: EnginePool) -> None:
        self.blocks, self._engine_pool = [Subproblem(structure, block) for block in structure.blocks], engine_pool
        alike = defaultdict(list)
        for k, block in enumerate(self.blocks):
            matrix = block.program.matrix
            alike[matrix.shape, matrix.indptr.tobytes(), matrix.indices.tobytes(), matrix.data.tobytes()].append(k)
        self._networks = []
        for group in alike.values():
            programs = [self.blocks[k].program for k in group]
            lower, upper = np.min([p.lower for p in programs], axis=0), np.max([p.upper for p in programs], axis=0)
            shared = replace(programs[0], lower=lower, upper=upper)
            self._networks += [(shared, group[k : k + _MAX_TASK_SIZE]) for k in range(0, len(group), _MAX_TASK_SIZE)]

    def solve(self, y: Floats, low: Floats, high: Floats, request: Request) -> list[SubproblemResult]:
        """Solve every block at y. One with a ray is solved again with no costs, and is `unbounded` only if feasible."""
        cases = [block.case(y, low, high) for block in self.blocks]
        answers = self._run(dict(enumerate(cases)), request)
        costless = {k: cases[k]._replace(cost=0 * cases[k].cost) for k in answers if answers[k].outcome == "unbounded"}
        for k, answer in self._run(costless, request).items():
            answers[k] = (
                answer
                if answer.outcome == "infeasible"
                else SubproblemResult("unsettled" if answer.x is None else "unbounded", answer.x)
            )
        return [answers[k] for k in range(len(cases))]

    def _run(self, cases: dict[int, _Instance], request: Request) -> dict[int, SubproblemResult]:
        groups = [
            (program, wanted) for program, group in self._networks if (wanted := [k for k in group if k in cases])
        ]
        tasks = []
        for program, group in groups:
            costs = np.array([cases[k].cost for k in group])
            lower, upper = np.array([cases[k].lower for k in group]), np.array([cases[k].upper for k in group])
            movable = np.logical_or.reduce([self.blocks[k].movable for k in group])
            tasks.append(Task(program, movable=movable, costs=costs, lower=lower, upper=upper, request=request))
        return {
            k: self.blocks[k].answer(cases[k], found)
            for (_, group), answers in zip(groups, self._engine_pool.run(tasks), strict=True)
            for k, found in zip(group, answers, strict=True)
        }
