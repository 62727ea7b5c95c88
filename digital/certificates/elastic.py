"""The elastic program, which minimises the rows' total violation. Its duals are a Farkas ray in the textbook's form.

The ray behind a status may not be: it can lean on bounds that propagation derived from other rows.
"""

from functools import partial

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.bounds import ProgramArrays, lagrangian_bound, program_arrays
from voltbound.digital.certificates.repair import proven_bound
from voltbound.numerics.arrays import Floats, as_csr


def elastic_program(program: ConvexProgram) -> tuple[ConvexProgram, Floats]:
    """The scaled rows, with a variable of unit cost for the violation of each finite limit; and each row's scale."""
    rows, weight = program.rows, equilibrate(program).port[: program.rows]
    identity = sparse.eye_array(rows, format="csc")
    slacks = sparse.hstack(
        [identity[:, np.isfinite(program.lower[:rows])], -identity[:, np.isfinite(program.upper[:rows])]]
    )
    count = slacks.shape[1]
    elastic = ConvexProgram(
        cost=np.concatenate([np.zeros(program.variables), np.ones(count)]),
        quadratic=as_csr((program.variables + count,) * 2),
        matrix=as_csr(sparse.hstack([sparse.diags_array(weight) @ program.matrix, slacks])),
        lower=np.concatenate([program.lower[:rows] * weight, program.lower[rows:], np.zeros(count)]),
        upper=np.concatenate([program.upper[:rows] * weight, program.upper[rows:], np.full(count, np.inf)]),
    )
    return elastic, weight


def checked_ray(program: ConvexProgram, y: Floats) -> ProgramArrays | None:
    """If these multipliers of the rows are such a ray, return arrays with its cleaned `multipliers` and `slopes`."""
    data = program_arrays(program, equilibrate(program).port)
    bound_of = partial(lagrangian_bound, data)
    return data if proven_bound(data, bound_of, data.tangent.copy(), np.ascontiguousarray(y), 0.0, 0.0) > 0 else None
