"""The ablation: our own controller, with plain digital gradient steps in place of the network."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from voltbound.comparison.peers.common import Answer, convex_programs
from voltbound.comparison.solver_result import Limits
from voltbound.digital.model.model import Model
from voltbound.interfaces import MachineError, Network, Reading, Sources
from voltbound.models.problem import problem_of
from voltbound.numerics.arrays import Floats, Indices, Matrix
from voltbound.numerics.kernels import kernel, summing
from voltbound.solver.repeated import Solver

_DENSE = 0.25  # with this share of nonzeros, whole rows are quicker than indices
_POWER_STEPS, _POWER_MARGIN = 8, 1.2  # the estimate of the largest eigenvalue falls short, so it is raised
_LEAST_LOAD = 1e-3  # keeps the step finite for a variable or a row with no entries
_Stored = tuple[Floats, Indices, Indices]


def ablation(models: Sequence[Model], limits: Limits, steps: int = 1) -> Iterator[Answer]:
    """Solve LPs or convex QPs with this many gradient steps in each pass. All the wall time counts."""
    programs, gap = convex_programs(models), limits.gap
    flags = {"gap": gap, "abs_gap": gap, "feasibility": limits.feasibility, "time_limit": limits.seconds}
    sign, m = -1.0 if models[0].maximize else 1.0, programs[0].rows
    solver = Solver(problem_of(models[0]), engine=GradientMachine(steps), pass_limit=limits.iterations, **flags)
    with closing(solver):
        for program in programs:
            low, high = program.lower, program.upper
            result = solver.solve(sign * program.cost, low[:m], high[:m], low[m:], high[m:])
            objective, bound = (None if value is None else sign * value for value in (result.objective, result.bound))
            x = np.array(list(point.values())) if (point := result.x or result.reading) else None
            reported = result.status if result.proven else result.stop.replace("_", " ")
            yield Answer(reported, result.seconds, x, objective, bound)


class GradientMachine:
    """A `Machine` that takes projected primal-dual gradient steps (Condat and Vu) instead of settling."""

    name = "gradient"

    def __init__(self, steps: int) -> None:
        self._steps = steps

    def load(self, network: Network) -> None:
        A, Q, ratio = network.turns, network.scaled_coupling, network.level_unit / network.reaction_unit
        nodes, rows = network.leak or (np.zeros(network.variables), np.zeros(network.rows))
        sizes, nodes = abs(A), nodes * ratio
        primal = 1 / np.maximum(sizes.sum(axis=0) + _curvatures(Q) + nodes, _LEAST_LOAD)
        dual = 1 / np.maximum(sizes.sum(axis=1), _LEAST_LOAD)
        self._network, self._fixed = network, (_stored(Q), _stored(A), _stored(A.T.tocsr()), nodes, rows / ratio)
        self._sizes, self._work = (primal, dual), np.zeros(network.variables)
        self.discharge()

    def set_sources(self, sources: Sources) -> None:
        network = self._network
        drive, lower, upper, bias = network.in_shares(sources)
        lower = np.where(network.clamped, upper, np.where(network.has_lower, lower, -np.inf))
        upper = np.where(network.has_upper | network.clamped, upper, np.inf)
        self._sources = drive, lower, upper, bias * (network.has_lower | network.has_upper)

    def discharge(self) -> None:
        self._x, self._y = np.zeros(self._network.variables), np.zeros(self._network.ports)

    def settle(self, duration: float, deadline: float) -> Reading:
        if time.monotonic() > deadline:
            raise MachineError("out of time")
        _step(*self._fixed, *self._sizes, *self._sources, self._x, self._y, self._work, self._steps)
        return Reading(self._x * self._network.level_unit, self._y * self._network.reaction_unit)


def _curvatures(Q: Matrix) -> Floats:
    """A diagonal that is at least Q: its own, times the largest eigenvalue once that is scaled to one."""
    diagonal = Q.diagonal()
    if Q.nnz == np.count_nonzero(diagonal):
        return np.asarray(diagonal)
    scale, v = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0)), 1 + np.cos(np.arange(len(diagonal)) ** 2.0)
    for _ in range(_POWER_STEPS):
        v = scale * (Q @ (scale * v / np.linalg.norm(v)))
    return np.asarray(_POWER_MARGIN * np.linalg.norm(v) * diagonal)


def _stored(matrix: Matrix) -> _Stored:
    """Values, indices and the rows' starts. A dense matrix has no indices."""
    rows, columns = matrix.shape
    if matrix.nnz > _DENSE * rows * columns:
        return matrix.toarray().ravel(), np.zeros(0, dtype=np.int64), columns * np.arange(rows + 1)
    return matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)


@summing
def _dot(matrix: _Stored, i: int, x: Floats) -> float:
    values, indices, starts = matrix
    row, total = values[starts[i] : starts[i + 1]], 0.0
    if len(indices):
        for k in range(len(row)):
            total += row[k] * x[indices[starts[i] + k]]
    else:
        for k in range(len(row)):
            total += row[k] * x[k]
    return total


@kernel
def _step(
    Q: _Stored,
    A: _Stored,
    At: _Stored,
    leak: Floats,
    series: Floats,
    primal: Floats,
    dual: Floats,
    drive: Floats,
    lower: Floats,
    upper: Floats,
    bias: Floats,
    x: Floats,
    y: Floats,
    ahead: Floats,
    steps: int,
) -> None:
    """A port's multiplier is its reaction `y` plus its bias. The bounds are met by projection."""
    m = len(dual)
    for _ in range(steps):
        for j in range(len(x)):
            free = x[j] - primal[j] * (drive[j] + _dot(Q, j, x) + leak[j] * x[j] + _dot(At, j, y) - bias[m + j])
            new = min(max(free, lower[m + j]), upper[m + j])
            ahead[j], y[m + j] = 2 * new - x[j], (free - new) / primal[j] - bias[m + j]
        for j in range(len(x)):
            x[j] = (x[j] + ahead[j]) / 2
        for i in range(m):
            level = (y[i] + bias[i]) / dual[i] + _dot(A, i, ahead) + series[i] * bias[i]
            y[i] = dual[i] * (level - min(max(level, lower[i]), upper[i])) / (1 + dual[i] * series[i]) - bias[i]
