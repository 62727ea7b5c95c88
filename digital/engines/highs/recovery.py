"""Fallbacks for a HiGHS answer that fails the checks: active-set polishing, programs for rays, and other algorithms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import Scaling
from voltbound.digital.engines.highs.model import HighsProgram
from voltbound.numerics.arrays import Floats, as_csr, rescaled
from voltbound.numerics.checkpoints import checkpoint

_POLISHING_ROUNDS = 12  # caps the guesses of the active set, which can cycle
_REGULARISATION = 1e-8  # makes the KKT matrix nonsingular when active rows are dependent
_REFINEMENT_STEPS = 4  # of iterative refinement, which removes the regularisation's error
# The first solve is of the program itself. After it the weight falls, so that the steps grow longer.
_PROXIMAL_WEIGHTS = (0.0, 1.0, 1e-2, 1e-3, 1e-4, 1e-4, 1e-5, 1e-5, 1e-6, 1e-6, 1e-7, 1e-7)


def scaled(program: ConvexProgram, scaling: Scaling) -> ConvexProgram:
    unit = scaling.variable
    return ConvexProgram(
        cost=program.cost * unit * scaling.cost,
        quadratic=rescaled(program.quadratic, unit * scaling.cost, unit),
        matrix=rescaled(program.matrix, scaling.port[: program.rows], unit),
        lower=program.lower * scaling.port,
        upper=program.upper * scaling.port,
    )


def farkas_ray(program: ConvexProgram, deadline: float) -> Floats | None:
    """A candidate Farkas ray: the multipliers of the elastic program that minimises the rows' total violation."""
    rows, identity = program.rows, sparse.eye_array(program.rows)
    size = program.variables + 2 * rows
    elastic = ConvexProgram(
        cost=np.concatenate([np.zeros(program.variables), np.ones(2 * rows)]),
        quadratic=as_csr((size, size)),
        matrix=as_csr(sparse.hstack([program.matrix, identity, -identity])),
        lower=np.concatenate([program.lower, np.zeros(2 * rows)]),
        upper=np.concatenate([program.upper, np.full(2 * rows, np.inf)]),
    )
    found = _solve(elastic, deadline)
    return None if found is None else found[1][:rows]


def descent_ray(program: ConvexProgram, deadline: float) -> Floats | None:
    """A candidate descent ray: the steepest recession direction in the unit box along which the objective is linear."""
    rows, flat = program.rows, np.zeros(program.variables)
    lower, upper = (np.where(np.isfinite(side), 0.0, side) for side in (program.lower, program.upper))
    cone = ConvexProgram(
        cost=program.cost,
        quadratic=as_csr(program.quadratic.shape),
        matrix=as_csr(sparse.vstack([program.matrix, program.quadratic])),
        lower=np.concatenate([lower[:rows], flat, np.maximum(lower[rows:], -1)]),
        upper=np.concatenate([upper[:rows], flat, np.minimum(upper[rows:], 1)]),
    )
    found = _solve(cone, deadline)
    return None if found is None else found[0]


def alternative_solutions(program: ConvexProgram, deadline: float) -> Iterator[tuple[Floats, Floats]]:
    """Yield solutions from other algorithms: no presolve and interior point for an LP, proximal steps for a QP."""
    if not program.quadratic.nnz:
        for options in ({"presolve": "off"}, {"solver": "ipm"}):
            if found := _solve(program, deadline, **options):
                yield found
        return
    # HiGHS's active-set solver is far more reliable on the strictly convex programs of the proximal point method.
    centre = np.zeros(program.variables)
    for weight in _PROXIMAL_WEIGHTS:
        quadratic = as_csr(program.quadratic + weight * sparse.eye_array(program.variables))
        if found := _solve(replace(program, cost=program.cost - weight * centre, quadratic=quadratic), deadline):
            centre = found[0]
            yield found


def polished(program: ConvexProgram, x: Floats, y: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Solve the KKT equations on an estimated active set, and yield the solution after each update of that set."""
    ports = sparse.vstack([program.matrix, sparse.eye_array(len(x))], format="csr")
    tried = set[bytes]()
    for _ in range(_POLISHING_ROUNDS):
        shifted_activity = ports @ x + y
        at_upper = shifted_activity > program.upper
        active = np.flatnonzero(at_upper | (shifted_activity < program.lower) | (program.lower == program.upper))
        if (guess := at_upper.tobytes() + active.tobytes()) in tried and len(tried) > 1:
            return
        tried.add(guess)
        system = sparse.block_array([[program.quadratic, ports[active].T], [ports[active], None]], format="csc")
        shift = np.concatenate([np.ones(len(x)), -np.ones(len(active))]) * _REGULARISATION
        factors = splu((system + sparse.diags_array(shift)).tocsc())
        target = np.concatenate([-program.cost, np.where(at_upper, program.upper, program.lower)[active]])
        unknowns = np.concatenate([x, y[active]])
        for _ in range(_REFINEMENT_STEPS):
            unknowns += factors.solve(target - system @ unknowns)
        if not np.isfinite(unknowns).all():
            return
        x, y = unknowns[: len(x)], np.zeros_like(y)
        y[active] = unknowns[len(x) :]
        yield x, y


def _solve(program: ConvexProgram, deadline: float, **options: object) -> tuple[Floats, Floats] | None:
    checkpoint()
    model = HighsProgram(program, **options)
    model.run(deadline)
    return model.solution()
