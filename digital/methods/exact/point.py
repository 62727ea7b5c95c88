"""Recover an exactly feasible point from one that meets the rows to a tolerance."""

import numpy as np
from gmpy2 import mpq

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.methods.exact.elimination import solve_exactly
from voltbound.digital.model.rational import Rational, RationalModel, Terms, rational
from voltbound.numerics.arrays import Floats

_NEAR = (1e-9, 1e-6, 1e-12)  # a port this near a limit, as a share of its size, is taken to be at it
_ROUNDS = 4  # of holding the ports that the last correction pushed past a limit


def value_of(terms: Terms, x: list[Rational]) -> Rational:
    return sum((a * x[j] for j, a in terms.items()), mpq(0))


def exact_point(model: RationalModel, program: ConvexProgram, x: Floats) -> list[Rational] | None:
    """Put x on the limits that it is near, and solve for the other continuous variables. `program` is the model's."""
    x = np.where(model.integer, np.rint(x), x)
    at, sizes = np.append(program.matrix @ x, x), np.append(abs(program.matrix) @ np.abs(x), np.abs(x)) + 1
    distances, tried = np.array([at - program.lower, program.upper - at]) / sizes, []
    for near in _NEAR:
        ports = np.flatnonzero((distances.min(axis=0) <= near) | (program.lower == program.upper))
        held = dict(zip(ports.tolist(), distances.argmin(axis=0)[ports].tolist(), strict=True))
        for _ in range(_ROUNDS if held not in tried else 0):
            tried.append(dict(held))
            if (point := _corrected(model, x, held)) is None:
                return None
            if not (broken := _broken(model, point)):
                return point
            if broken.keys() <= held.keys():
                break
            held |= broken
    return None


def _corrected(model: RationalModel, x: Floats, held: dict[int, int]) -> list[Rational] | None:
    rows, point = len(model.rows), list(map(rational, x.tolist()))
    moves = [not integer and rows + j not in held for j, integer in enumerate(model.integer)]
    for port, side in held.items():
        if port >= rows and not model.integer[port - rows]:
            point[port - rows] = model.limits[port][side]
    tight = [port for port in held if port < rows]
    change = solve_exactly(
        [{j: a for j, a in model.rows[i].items() if moves[j]} for i in tight],
        [model.limits[i][held[i]] - value_of(model.rows[i], point) for i in tight],
    )
    return None if change is None else [value + change.get(j, 0) for j, value in enumerate(point)]


def _broken(model: RationalModel, point: list[Rational]) -> dict[int, int]:
    """The ports that are past a limit, each with that side."""
    values = [*(value_of(row, point) for row in model.rows), *point]
    return {
        port: int(upper is not None and value > upper)
        for port, (value, (lower, upper)) in enumerate(zip(values, model.limits, strict=True))
        if (lower is not None and value < lower) or (upper is not None and value > upper)
    }
