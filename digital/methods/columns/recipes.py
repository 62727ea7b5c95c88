"""The polyhedron from which a variable column's recipe y is chosen: its bounding box, and projection onto it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.engines.pool import EnginePool, Task
from voltbound.digital.methods.columns.structure import ColumnBlock, unbounded_recipe
from voltbound.digital.model.domain_table import continuous
from voltbound.digital.model.model import Model
from voltbound.digital.termination import NoPointError, StoppedError
from voltbound.digital.tolerances import RECIPE_BOUND_MARGIN, RELAXATION_FEASIBILITY
from voltbound.numerics.arrays import Floats, as_csr

# The programs here are small, so they are solved almost exactly, or roughly if that does not converge.
_EXACT = Request(gap=1e-12, absolute_gap=1e-12, feasibility=1e-10, polish=True)
_ROUGH = Request(gap=1e-6, absolute_gap=1e-6)
_ZERO_MULTIPLIER = 1e-12  # with a smaller t the column vanishes, and any recipe serves
_MIN_ROW_SIZE = 1e-3  # a row's terms count as at least this, so that a row near zero does not force a projection


class Recipes:
    """The polyhedron of one column, enclosed by `box`. Raises NoPointError if empty, and InputError if unbounded."""

    def __init__(self, model: Model, column: ColumnBlock, engine_pool: EnginePool) -> None:
        whole, count, self._engine_pool = model.program, len(column.recipe), engine_pool
        ports = np.concatenate([column.rows, whole.rows + column.recipe])
        matrix = as_csr(whole.matrix[column.rows][:, column.recipe])
        self.program = ConvexProgram(
            cost=np.zeros(count),
            quadratic=as_csr((count, count)),
            matrix=matrix,
            lower=whole.lower[ports],
            upper=whole.upper[ports],
        )
        self._projection = replace(self.program, quadratic=as_csr(sparse.eye_array(count)))
        bounds = np.array([self.program.lower, self.program.upper])
        if not Propagator(self.program, continuous(count)).tighten(*bounds):
            raise NoPointError
        self.box = bounds[:, len(column.rows) :]
        self._default_recipe = self._project(np.clip(0.0, *self.box))
        for side, k in np.argwhere(np.isinf(self.box)).tolist():
            sign = 1 - 2 * side
            found = self._solve(self.program, sign * 1.0 * (np.arange(count) == k))
            if found.outcome == "unbounded":
                raise unbounded_recipe(model, column, int(column.recipe[k]), ("lower", "upper")[side])
            self.box[side, k] = sign * (found.bound - RECIPE_BOUND_MARGIN * abs(found.bound))

    def recover(self, t: float, products: Floats) -> Floats:
        """Return y = w / t, projected onto the polyhedron if need be.

        A small t magnifies the errors of w, but then the projection changes the product t y very little.
        """
        if abs(t) <= _ZERO_MULTIPLIER:
            return self._default_recipe
        y, rows = np.clip(products / t, *self.box), self.program.rows
        activity = self.program.matrix @ y
        excess = np.maximum(activity - self.program.upper[:rows], self.program.lower[:rows] - activity)
        feasible = (
            excess <= RELAXATION_FEASIBILITY * np.maximum(abs(self.program.matrix) @ np.abs(y), _MIN_ROW_SIZE)
        ).all()
        return y if feasible else self._project(y)

    def _project(self, y: Floats) -> Floats:
        found = self._solve(self._projection, -y)
        assert found.x is not None
        return found.x

    def _solve(self, program: ConvexProgram, cost: Floats) -> Relaxation:
        fixed = np.zeros(len(cost), dtype=bool)
        for request in (_EXACT, _ROUGH):
            task = Task(
                program,
                movable=fixed,
                costs=cost[None],
                lower=program.lower[None],
                upper=program.upper[None],
                request=request,
            )
            ((found,),) = self._engine_pool.run([task])
            if found.outcome == "infeasible":
                raise NoPointError
            if found.outcome != "unsettled":
                return found
        raise StoppedError("stalled")
