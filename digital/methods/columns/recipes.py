"""The polyhedron of one column's recipe."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, as_csr
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.engines.pool import EnginePool, Task
from voltbound.digital.methods.columns.structure import ColumnBlock, unbounded_recipe
from voltbound.digital.model.domain_table import continuous
from voltbound.digital.model.model import Model
from voltbound.digital.termination import NoPointError, StoppedError
from voltbound.digital.tolerances import RELAXATION_FEASIBILITY

_EXACT = Request(1e-12, 1e-12, 1e-10, polish=True)


class Recipes:
    """Raises NoPointError if it is empty, and InputError if it is not bounded. `box` encloses it."""

    def __init__(self, model: Model, column: ColumnBlock, engine_pool: EnginePool) -> None:
        whole, count, self._engine_pool = model.program, len(column.recipe), engine_pool
        ports = np.concatenate([column.rows, whole.rows + column.recipe])
        matrix = as_csr(whole.matrix[column.rows][:, column.recipe])
        self.program = ConvexProgram(
            np.zeros(count), as_csr((count, count)), matrix, whole.lower[ports], whole.upper[ports]
        )
        self._nearest = replace(self.program, quadratic=as_csr(sparse.eye_array(count)))
        limits = np.array([self.program.lower, self.program.upper])
        if not Propagator(self.program, continuous(count)).tighten(*limits):
            raise NoPointError
        self.box = limits[:, len(column.rows) :]
        self._any = self._project(np.clip(0.0, *self.box))
        for side, k in np.argwhere(np.isinf(self.box)).tolist():
            sign = 1 - 2 * side
            found = self._solve(self.program, sign * 1.0 * (np.arange(count) == k))
            if found.outcome == "unbounded":
                raise unbounded_recipe(model, column, int(column.recipe[k]), ("lower", "upper")[side])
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
            ((found,),) = self._engine_pool.run(
                [Task(program, fixed, cost[None], program.lower[None], program.upper[None], request)]
            )
            if found.outcome == "infeasible":
                raise NoPointError
            if found.outcome != "unsettled":
                return found
        raise StoppedError("stalled")
