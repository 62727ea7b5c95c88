"""What all adapters share: the form of an answer, and the vectors that change from step to step."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.comparison.solver_result import SolverResult, UnsupportedError
from voltbound.digital.model.convexity import is_convex
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import INFINITY
from voltbound.numerics.arrays import Floats, Matrix
from voltbound.results.solve import PROVEN

LARGEST_DENSE = 2.5e7  # entries of the matrices that a dense solver is given
FAR = 1e30  # stands for an infinite limit


class Answer(NamedTuple):
    """A peer's own words, and its figures for the minimisation."""

    reported: str
    seconds: float
    x: Floats | None = None
    objective: float | None = None
    bound: float | None = None
    nodes: int | None = None

    def result(self, model: Model) -> SolverResult:
        reported, sign = self.reported, -1.0 if model.maximize else 1.0
        has_values = reported not in ("infeasible", "unbounded")
        objective, bound = (
            float(sign * value + 0.0) if has_values and value is not None and abs(value) < INFINITY else None
            for value in (self.objective, self.bound)
        )
        status = reported if reported in PROVEN else "unknown" if objective is None else "feasible"
        note = None if reported in PROVEN else reported
        return SolverResult(status, objective, bound, self.nodes, self.seconds, note=note, x=self.x)


def at_point(program: ConvexProgram, reported: str, seconds: float, x: Any) -> Answer:
    """The answer of a peer whose point is of use only if it is optimal."""
    x = np.array(x, dtype=float)
    return Answer(reported, seconds, x, program.objective(x) if reported == "optimal" else None)


def updates(
    programs: Sequence[ConvexProgram], vectors_of: Callable[[ConvexProgram], dict[str, Floats]]
) -> Iterator[tuple[ConvexProgram, bool, dict[str, Floats]]]:
    """Each program, whether a solver must be set up anew for it, and its vectors: then all, and else those that differ.

    It is set up anew if other limits are finite or equal than before.
    """
    shape: Any = None
    before: dict[str, Floats] = {}
    for program in programs:
        now = np.array([np.isfinite(program.lower), np.isfinite(program.upper), program.lower == program.upper])
        fresh, vectors = not np.array_equal(now, shape), vectors_of(program)
        yield program, fresh, {k: v.copy() for k, v in vectors.items() if fresh or not np.array_equal(v, before[k])}
        shape, before = now, vectors


def convex_programs(models: Sequence[Model], discrete: bool = False) -> list[ConvexProgram]:
    """Refuse all but LPs and convex QPs. `discrete` says whether discrete variables are allowed."""
    model = models[0]
    if model.nonlinear or not is_convex(model.program.quadratic):
        raise UnsupportedError("it is given only linear rows with a convex quadratic cost")
    if not discrete and model.table.discrete.any():
        raise UnsupportedError(
            "it takes no discrete variables" + " with a quadratic cost" * bool(model.program.quadratic.nnz)
        )
    return [model.program for model in models]


def fill(program: ConvexProgram) -> float:
    """The share of the entries of its two matrices that are not zero."""
    return program.nonzeros / max(len(program.lower) * program.variables, 1)


def ports_of(program: ConvexProgram) -> Matrix:
    """The constraint matrix above the identity, so that the variables' bounds are rows too."""
    return sparse.vstack([program.matrix, sparse.eye_array(program.variables)], format="csr")
