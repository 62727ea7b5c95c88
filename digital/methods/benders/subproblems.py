"""The linear programs in x, and the cuts that they give.

A cost t x, where t = c + Qy varies over a box of y, is relaxed to its convex envelope: the least t up to a knee, and
the greatest beyond it. So each such x is two columns, the box and y only move sources, and the value is convex in y.
Any multipliers then give a cut that holds on the box. On a box that is a point it is the paper's cut.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, as_csr
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Outcome, Relaxation, Request
from voltbound.digital.engines.pool import EnginePool, Task
from voltbound.digital.methods.benders.structure import BendersStructure, Block

_LARGEST_TASK = 16


class SubproblemResult(NamedTuple):
    """The cut `value + slopes (decided - here)` is at most the block's cost, or 0 if it is infeasible here."""

    outcome: Outcome
    x: Floats | None
    value: float = -math.inf
    slopes: Floats | None = None


class _Instance(NamedTuple):
    cost: Floats
    lower: Floats
    upper: Floats
    constant: float
    constant_rate: Floats  # as each t rises
    knee_rate: Floats


class Subproblem:
    """Its variables are the decided ones in its rows, then its x, then a second column for each x in a product."""

    def __init__(self, structure: BendersStructure, block: Block) -> None:
        whole, self.columns = structure.whole, block.columns
        part, products = whole.matrix[block.rows], structure.products[block.columns]
        self._state = np.flatnonzero(np.isin(structure.decided, part.indices))
        self._curved = np.flatnonzero(np.diff(products.indptr))
        self.products = products[self._curved].toarray()
        used = np.concatenate([structure.decided[self._state], block.columns, block.columns[self._curved]])
        self._first, self._second = (
            len(self._state) + self._curved,
            len(used) - len(self._curved) + np.arange(len(self._curved)),
        )
        cost, low, high = whole.cost[used], whole.lower[whole.rows + used], whole.upper[whole.rows + used]
        cost[: len(self._state)] = 0.0
        self._low, self._high = low[self._first], high[self._first]
        low[self._second], high[self._second] = 0.0, self._high - self._low
        lower, upper = np.concatenate([whole.lower[block.rows], low]), np.concatenate([whole.upper[block.rows], high])
        matrix = as_csr(sparse.csr_array(part)[:, used])
        self.movable = np.arange(len(used)) < len(self._state)
        self.movable[self._first] = self.movable[self._second] = True
        self.program = ConvexProgram(cost, as_csr((len(used), len(used))), matrix, lower, upper)

    def case(self, decided: Floats, low: Floats, high: Floats) -> _Instance:
        program, first, second, rows = self.program, self._first, self._second, self.program.rows
        cost, lower, upper = program.cost.copy(), program.lower.copy(), program.upper.copy()
        lower[rows : rows + len(self._state)] = upper[rows : rows + len(self._state)] = decided[self._state]
        used = self.products.any(axis=0)
        ends = self.products[:, used] * low[used], self.products[:, used] * high[used]
        least, most = cost[first] + np.minimum(*ends).sum(axis=1), cost[first] + np.maximum(*ends).sum(axis=1)
        here = np.clip(cost[first] + self.products @ decided, least, most)
        floored, capped = np.isfinite(self._low), np.isfinite(self._high)
        kneed, free = floored & capped & (least < most), ~floored & ~capped & (least < most)
        width = np.where(kneed, self._high - self._low, 0.0)
        knee_rate = -width / np.where(kneed, most - least, 1.0)
        beyond = np.minimum(-knee_rate * (here - least), width)
        cost[first], cost[second] = np.where(floored, least, most), np.where(free, least, most)
        upper[rows + first] = np.where(free, 0.0, np.maximum(self._high - beyond, self._low))
        upper[rows + second] = np.where(free, np.inf, beyond)
        anchor = np.where(floored, self._low, np.where(capped, self._high, 0.0))
        return _Instance(cost, lower, upper, float(anchor @ (here - cost[first])), anchor, knee_rate)

    def answer(self, case: _Instance, found: Relaxation) -> SubproblemResult:
        x = None
        if found.outcome == "optimal" and found.x is not None:
            x = found.x[len(self._state) :][: len(self.columns)].copy()
            x[self._curved] += found.x[self._second]
        if found.slopes is None or found.outcome == "unbounded":
            return SubproblemResult(found.outcome, x)
        # The bound leans on the knee through the upper limits of both columns.
        leaning = np.minimum(found.slopes[self._first], 0.0) - np.minimum(found.slopes[self._second], 0.0)
        priced = found.outcome != "infeasible"
        slopes = (leaning * case.knee_rate + priced * case.constant_rate) @ self.products
        slopes[self._state] += found.slopes[: len(self._state)]
        return SubproblemResult(found.outcome, x, found.slope_bound + priced * case.constant, slopes)


class Subproblems:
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
            self._networks += [(shared, group[k : k + _LARGEST_TASK]) for k in range(0, len(group), _LARGEST_TASK)]

    def solve(self, decided: Floats, low: Floats, high: Floats, request: Request) -> list[SubproblemResult]:
        """An unbounded block comes with a point, so it is feasible too."""
        cases = [block.case(decided, low, high) for block in self.blocks]
        answers = self._run(dict(enumerate(cases)), request)
        level = {k: cases[k]._replace(cost=0 * cases[k].cost) for k in answers if answers[k].outcome == "unbounded"}
        for k, answer in self._run(level, request).items():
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
            costs, lower, upper = (np.array([cases[k][part] for k in group]) for part in range(3))
            movable = np.logical_or.reduce([self.blocks[k].movable for k in group])
            tasks.append(Task(program, movable, costs, lower, upper, request))
        return {
            k: self.blocks[k].answer(cases[k], found)
            for (_, group), answers in zip(groups, self._engine_pool.run(tasks), strict=True)
            for k, found in zip(group, answers, strict=True)
        }
