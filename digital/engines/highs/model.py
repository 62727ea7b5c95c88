"""A thin wrapper that holds a convex program in highspy."""

import time

import highspy
import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.engines.highs.interruption import BackgroundRunner
from voltbound.numerics.arrays import Floats

# HiGHS's quadratic solver can cycle, so its iterations are capped well above what a normal run needs.
_QP_BASE_ITERATIONS, _QP_ITERATIONS_PER_PORT = 1000, 50
_SHORTEST_RUN = 1e-3  # seconds; keeps the time limit positive after the deadline
# A run that can be interrupted costs a thread, and a call of Python at each iteration. A program with fewer nonzeros
# and ports than this ends soon enough without that. The quadratic solver's dense factor counts among the nonzeros.
_SMALLEST_INTERRUPTIBLE = 10_000
# The tolerances are tighter than HiGHS's defaults, so that its answers pass the checks, and it accepts a wider range
# of coefficients, so that it solves the program as given.
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "large_matrix_value": 1e20,
}


def as_highs_model(program: ConvexProgram) -> highspy.HighsModel:
    rows = program.rows
    model = highspy.HighsModel()
    lp = model.lp_
    lp.num_row_, lp.num_col_, lp.col_cost_ = rows, program.variables, program.cost
    lp.row_lower_, lp.row_upper_ = program.lower[:rows], program.upper[:rows]
    lp.col_lower_, lp.col_upper_ = program.lower[rows:], program.upper[rows:]
    columns = program.matrix.tocsc()
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = columns.indptr, columns.indices, columns.data
    if program.quadratic.nnz:
        triangle, hessian = sparse.tril(program.quadratic, format="csc"), model.hessian_
        hessian.dim_ = program.variables
        hessian.start_, hessian.index_, hessian.value_ = triangle.indptr, triangle.indices, triangle.data
    return model


class HighsProgram:
    """A HiGHS instance that holds one program. Its model status is only a hint about which certificate to look for."""

    def __init__(self, program: ConvexProgram, **options: object) -> None:
        self._instance = highs = highspy.Highs()
        iterations = _QP_BASE_ITERATIONS + _QP_ITERATIONS_PER_PORT * len(program.lower)
        for name, value in (_OPTIONS | {"qp_iteration_limit": iterations} | options).items():
            highs.setOptionValue(name, value)
        self._rows = program.rows
        dense = program.variables**2 // 2 if program.quadratic.nnz else 0
        large = program.matrix.nnz + dense + len(program.lower) >= _SMALLEST_INTERRUPTIBLE
        self._runner = BackgroundRunner(highs) if large else None
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        highs.passModel(as_highs_model(program))

    @property
    def _highs(self) -> highspy.Highs:
        """The instance, once any run that was left behind has ended."""
        if self._runner:
            self._runner.join()
        return self._instance

    @property
    def _busy(self) -> bool:
        return self._runner is not None and self._runner.busy

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        self._lower[:], self._upper[:] = lower, upper
        split = np.searchsorted(changed, self._rows)
        highs = self._highs
        for row in changed[:split].tolist():
            highs.changeRowBounds(row, lower[row], upper[row])
        ports = changed[split:]
        highs.changeColsBounds(len(ports), (ports - self._rows).astype(np.int32), lower[ports], upper[ports])

    def set_costs(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def run(self, deadline: float) -> None:
        # HiGHS's limit counts the time of all its earlier runs too.
        self._highs.setOptionValue(
            "time_limit", self._highs.getRunTime() + max(deadline - time.monotonic(), _SHORTEST_RUN)
        )
        if self._runner:
            self._runner.run(deadline)
        else:
            self._highs.run()

    def solution(self) -> tuple[Floats, Floats] | None:
        """The point and the multipliers of all ports, positive at an upper limit, or None if HiGHS has none."""
        if self._busy:
            return None
        found = self._highs.getSolution()
        x, y = np.array(found.col_value), -np.array([*found.row_dual, *found.col_dual])
        whole = len(y) == len(self._lower) == len(x) + self._rows
        return (x, y) if whole and np.isfinite(x).all() and np.isfinite(y).all() else None

    @property
    def claims_optimum(self) -> bool:
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def farkas_ray(self) -> Floats | None:
        if self._busy or self._highs.getModelStatus() != highspy.HighsModelStatus.kInfeasible:
            return None
        _, found, ray = self._highs.getDualRay()
        return -np.array(ray) if found else None
