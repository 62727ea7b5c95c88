"""Cyclic coordinate descent for a convex quadratic cost over a box. It stops on a proven gap, as voltbound does."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from voltbound.comparison.peers.common import LARGEST_DENSE, Answer, convex_programs, fill
from voltbound.comparison.solver_result import Limits, UnsupportedError
from voltbound.digital.model.model import Model
from voltbound.numerics.arrays import Floats, Indices
from voltbound.numerics.kernels import inner, kernel

_DENSE = 0.25  # with this share of nonzeros, whole rows are quicker than indices
_LARGEST_SPECTRUM = 2000  # variables, up to which the least eigenvalue is computed
_EIGENVALUE_ERROR = 1e-12  # for each variable, of a matrix with a unit diagonal
_WORK = 10**7  # entries that are visited between two looks at the clock


def coordinate_descent(models: Sequence[Model], limits: Limits, warm: bool = True) -> Iterator[Answer]:
    """The bound uses the least eigenvalue, which is not timed, just as no peer is charged for a test of convexity."""
    programs = convex_programs(models)
    Q, n = programs[0].quadratic, programs[0].variables
    if programs[0].rows or not n or (diagonal := Q.diagonal()).min() <= 0:
        raise UnsupportedError("it takes no rows, and needs the square of every variable in the cost")
    least = 0.0
    if n <= _LARGEST_SPECTRUM:
        unit = Q.toarray() / np.sqrt(np.outer(diagonal, diagonal))
        least = max(float(np.linalg.eigvalsh(unit)[0]) - n * _EIGENVALUE_ERROR, 0.0)
    if not (least or all(np.isfinite([program.lower, program.upper]).all() for program in programs)):
        raise UnsupportedError("it proves a gap only with finite bounds or a strictly convex cost")
    dense = fill(programs[0]) >= _DENSE and n * n <= LARGEST_DENSE
    values, indices = (Q.toarray().ravel(), Q.indices[:0]) if dense else (Q.data, Q.indices)
    matrix = values, indices.astype(np.int64), Q.indptr.astype(np.int64), diagonal
    x, product, at_once = np.zeros(n), np.zeros(n), limits.iterations or max(_WORK // len(values), 1)
    for program in programs:
        if program.empty_ports.any():
            yield Answer("infeasible", 0.0)
            continue
        if not warm:
            x[:] = product[:] = 0.0
        vectors = program.cost.copy(), program.lower.copy(), program.upper.copy()
        arguments = *matrix, *vectors, x, product, float(program.constant), least, float(limits.gap)
        _descend(*arguments, 0)  # compiling is not timed
        began, met, seconds = time.perf_counter(), False, -1.0
        while not met and seconds < (0.0 if limits.iterations else limits.seconds):
            met, objective, bound = _descend(*arguments, at_once)
            seconds = time.perf_counter() - began
        yield Answer("optimal" if met else "time limit", seconds, x.copy(), objective, bound)


@kernel
def _descend(
    values: Floats,
    indices: Indices,
    starts: Indices,
    diagonal: Floats,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    x: Floats,
    product: Floats,
    constant: float,
    least: float,
    gap: float,
    sweeps: int,
) -> tuple[bool, float, float]:
    """Sweep until the gap is met, keeping `product` at Qx. With no `indices`, `values` is the whole dense matrix."""
    n, objective, shortfall = len(x), np.inf, np.inf
    for _ in range(sweeps):
        for j in range(n):
            new = min(max(x[j] - (cost[j] + product[j]) / diagonal[j], lower[j]), upper[j])
            step, x[j] = new - x[j], new
            if step != 0 and len(indices):
                for k in range(starts[j], starts[j + 1]):
                    product[indices[k]] += step * values[k]
            elif step != 0:
                _add(product, step, values[j * n : (j + 1) * n])
        # The cost lies above its tangent plus `least` times its diagonal's squares, which is minimised term by term.
        objective, shortfall = constant, 0.0
        for j in range(n):
            slope, bend = cost[j] + product[j], least * diagonal[j]
            objective += x[j] * (cost[j] + product[j] / 2)
            if slope != 0:
                step = min(max(-slope / bend, lower[j] - x[j]), upper[j] - x[j])
                shortfall -= step * (slope + bend * step / 2)
        if shortfall <= gap * max(1.0, abs(objective)):
            return True, objective, objective - shortfall
    return False, objective, objective - shortfall


@inner
def _add(target: Floats, factor: float, row: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * row[i]
