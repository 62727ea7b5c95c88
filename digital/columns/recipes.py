"""The polyhedron of one column's recipe."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from circuits.arrays import Floats, tidy
from circuits.program import ConvexProgram
from digital.columns.structure import Column, unbounded_recipe
from digital.engines.base import Relaxation, Request
from digital.model.domain_table import continuous
from digital.model.problem import Problem
from digital.presolve.reduction import NoPointError
from digital.propagation import Propagator
from digital.tolerances import RELAXATION_FEASIBILITY
from digital.verdict import StoppedError
from digital.workshop import Task, Workshop

_EXACT = Request(1e-12, 1e-12, 1e-10, polish=True)


class Recipes:
    """Raises NoPointError if it is empty, and InputError if it is not bounded. `box` encloses it."""

    def __init__(self, problem: Problem, column: Column, workshop: Workshop) -> None:
        whole, count, self._workshop = problem._program, len(column.recipe), workshop
        ports = np.concatenate([column.rows, whole.rows + column.recipe])
        matrix = tidy(whole.matrix[column.rows][:, column.recipe])
        self.program = ConvexProgram(
            np.zeros(count), tidy((count, count)), matrix, whole.lower[ports], whole.upper[ports]
        )
        self._nearest = replace(self.program, quadratic=tidy(sparse.eye_array(count)))
        limits = np.array([self.program.lower, self.program.upper])
        if not Propagator(self.program, continuous(count)).tighten(*limits):
            raise NoPointError
        self.box = limits[:, len(column.rows) :]
        self._any = self._project(np.clip(0.0, *self.box))
        for side, k in np.argwhere(np.isinf(self.box)).tolist():
            sign = 1 - 2 * side
            found = self._solve(self.program, sign * 1.0 * (np.arange(count) == k))
            if found.outcome == "unbounded":
                raise unbounded_recipe(problem, column, int(column.recipe[k]), ("lower", "upper")[side])
            self.box[side, k] = sign * (found.bound - 1e-9 * abs(found.bound))

    def recover(self, t: float, products: Floats) -> Floats:
        """y = w / t. A small t magnifies the errors of w, but then moving y back into the polyhedron changes little."""
        if abs(t) <= 1e-12:
            return self._any
        y, rows = np.clip(products / t, *self.box), self.program.rows
        activity = self.program.matrix @ y
        excess = np.maximum(activity - self.program.upper[:rows], self.program.lower[:rows] - activity)
        sound = (excess <= RELAXATION_FEASIBILITY * np.maximum(abs(self.program.matrix) @ np.abs(y), 1e-3)).all()
        return y if sound else self._project(y)

    def _project(self, y: Floats) -> Floats:
        found = self._solve(self._nearest, -y)
        assert found.x is not None
        return found.x

    def _solve(self, program: ConvexProgram, cost: Floats) -> Relaxation:
        fixed = np.zeros(len(cost), dtype=bool)
        for request in (_EXACT, Request(1e-6, 1e-6)):
            ((found,),) = self._workshop.run(
                [Task(program, fixed, cost[None], program.lower[None], program.upper[None], request)]
            )
            if found.outcome == "infeasible":
                raise NoPointError
            if found.outcome != "unsettled":
                return found
        raise StoppedError("stalled")
