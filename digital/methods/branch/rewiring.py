"""A second attempt at a relaxation that large numbers kept from settling, on a network that is wired without them.

One network serves a whole tree, so it is scaled for a big M even at the nodes where the M's binary is fixed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Mask, as_csr, rescaled, row_numbers
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.mip.presolve.translation import FAR, origin_near, translated


def origins(program: ConvexProgram, x: Floats | None) -> Iterator[Floats]:
    """Yield the origins worth trying: the fixed values if they hide large coefficients, and then a far-off reading."""
    low, high = program.lower[program.rows :], program.upper[program.rows :]
    fixed = low == high
    if (np.abs(program.matrix.data[fixed[program.matrix.indices]]) >= FAR).any():
        yield np.where(fixed, low, 0.0)
    if x is not None and (far := origin_near(np.where(fixed, 0.0, x))) is not None:
        yield np.where(fixed, low, far)


def solve_rewired(
    engine: AbstractEngine, program: ConvexProgram, origin: Floats, request: Request, clock: Clock
) -> Relaxation:
    """Solve a program without smooth terms around this origin. The engine is left holding another program."""
    rows = program.rows
    fixed = program.lower[rows:] == program.upper[rows:]
    engine.open(_without_large_numbers(translated(program, origin), fixed))
    answer = engine.solve(request._replace(start=None), clock)
    if answer.outcome == "unbounded":  # perhaps only because far limits were left out
        return Relaxation("unsettled", request.known_bound)
    if answer.x is not None and answer.y is not None:
        answer.x = answer.x + origin
        reduced = program.cost + program.quadratic @ answer.x + answer.y[:rows] @ program.matrix
        answer.y = np.concatenate([answer.y[:rows], np.where(fixed, -reduced, answer.y[rows:])])
    return answer


def _without_large_numbers(program: ConvexProgram, at_zero: Mask) -> ConvexProgram:
    """Empty the columns of the variables that are fixed at 0, and drop far limits, which only relaxes the program."""
    free, rows = np.where(at_zero, 0.0, 1.0), program.rows
    matrix = as_csr(rescaled(program.matrix, np.ones(rows), free).copy())
    reach = np.concatenate([np.zeros(rows), free])
    np.maximum.at(reach, row_numbers(matrix), np.abs(matrix.data))
    loose = np.where(reach > 0, FAR * reach, np.inf)
    return replace(
        program,
        cost=program.cost * free,
        quadratic=as_csr(rescaled(program.quadratic, free, free).copy()),
        matrix=matrix,
        lower=np.where(program.lower < -loose, -np.inf, program.lower),
        upper=np.where(program.upper > loose, np.inf, program.upper),
    )
