"""The linear rows that enclose each nonconvex term within a node's bounds.

A product gets McCormick's four planes. A function gets, on each side, its tangents where it is convex, its chord where
it is concave, and otherwise the rungs of a ladder, which is fitted as that of a cost is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltbound.digital.reformulation.envelopes.mesh import MOST_DEPTH, Mesh, divide, value_at
from voltbound.digital.reformulation.envelopes.rungs import fit
from voltbound.digital.reformulation.envelopes.underestimator import lower_hull, underestimate
from voltbound.digital.reformulation.lifting.lifted import Term
from voltbound.digital.tolerances import DUAL, ROUNDING
from voltbound.numerics.arrays import Floats, Indices, Mask
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.enclosures import DEFINED, UNDEFINED, enclose
from voltbound.numerics.intervals import Interval
from voltbound.numerics.kernels import inner, kernel, repeated
from voltbound.numerics.univariate import Tape, line, record, scaled

LINES = 5  # the most rows on one side of a term
_CELLS, _VERTICES = 200, 800
_TERM_OPERATIONS = 1e5  # assumed for the lines of a function, which may need a mesh
_NEAR = 0.2  # two tangents stand this share of the way from the focus to the ends
_STEEPEST, _HIGHEST = 1e9, 1e13  # a row with a larger slope or limit would only spoil the scaling, and is left out
_STEEPEST_RUNG, _RUNG_ERROR = 1e5, 1e-6  # in variations per range, and in variations
_LEAST_WIDTH = 1e-150  # of a range that gets rungs, whose slopes could otherwise overflow
_SLIVER = 1e-7  # a bound below this share of the other one is widened, so that it makes no tiny coefficient


class TermTable(NamedTuple):
    """The terms as arrays. Function 2t of the tape is term t's, and 2t + 1 is its negative."""

    result: Indices
    left: Indices
    right: Indices  # the same as `left` for a function
    sides: Mask  # by term: from below, and from above
    tape: Tape
    # Workspace, for the mesh and the ladder of one function.
    start: Indices
    cells: Floats
    pending: Floats
    vertices: Floats
    rungs: Floats


def tabulate_terms(terms: Sequence[Term]) -> TermTable:
    result, left, right = np.array([term[:3] for term in terms], dtype=np.int64).reshape(-1, 3).T.copy()
    return TermTable(
        result=result,
        left=left,
        right=right,
        sides=np.array([term.sides for term in terms], dtype=bool).reshape(-1, 2),
        tape=record([scaled(sign, term.function or line()) for term in terms for sign in (1, -1)]),
        start=np.zeros(2 * len(terms) + 1, dtype=np.int64),
        cells=np.empty((4, _CELLS)),
        pending=np.empty(MOST_DEPTH),
        vertices=np.empty((4, _VERTICES)),
        rungs=np.empty((2, LINES)),
    )


@repeated
@kernel
def differentiate(terms: TermTable, x: Floats, found: Floats) -> None:
    """Fill `found` with each term's value, its slopes in the left and right variables, and a function's curvature."""
    stack = terms.tape.stack
    for t in range(len(terms.result)):
        a, b = x[terms.left[t]], x[terms.right[t]]
        found[0, t], found[1, t], found[2, t], found[3, t] = a * b, b, a, 0.0
        if terms.left[t] == terms.right[t]:
            defined = enclose(terms.tape, 2 * t, a, a) != UNDEFINED
            found[0, t] = (stack[0, 0] + stack[0, 1]) / 2 if defined else np.nan
            found[1, t], found[2, t], found[3, t] = (
                (stack[0, 2] + stack[0, 3]) / 2,
                0.0,
                (stack[0, 4] + stack[0, 5]) / 2,
            )


@repeated
@kernel
def fill_rows(terms: TermTable, low: Floats, high: Floats, focus: Floats, rows: Floats) -> None:
    """Write the rows of each term and side: sign * result >= a * left + b * right + c, with the sign 1 from below.

    `rows` is indexed by term, side, line, and then a, b and c. An unused line has c at minus infinity.
    """
    spent = 0.0
    for t in range(len(terms.result)):
        i, j = terms.left[t], terms.right[t]
        spent = paced(spent + _TERM_OPERATIONS * (i == j))
        for side in range(2):
            lines = rows[t, side]
            for k in range(LINES):
                lines[k, 2] = -np.inf
            if terms.sides[t, side] and i != j:
                _planes(1.0 - 2 * side, low[i], high[i], low[j], high[j], lines)
            elif terms.sides[t, side]:
                _lines(terms, 2 * t + side, low[i], high[i], min(max(focus[i], low[i]), high[i]), lines)


@inner
def _set(lines: Floats, k: int, a: float, b: float, c: float, size: float) -> None:
    if abs(a) < _STEEPEST and abs(b) < _STEEPEST and abs(c) < _HIGHEST:
        lines[k, 0], lines[k, 1], lines[k, 2] = a, b, c - ROUNDING * size


@inner
def _widened(low: float, high: float) -> tuple[float, float]:
    least = _SLIVER * min(max(-low, high), 1.0)
    return (
        low if abs(low) >= least else 0.0 if low >= 0 else -least,
        high if abs(high) >= least else 0.0 if high <= 0 else least,
    )


@inner
def _planes(sign: float, x_low: float, x_high: float, y_low: float, y_high: float, lines: Floats) -> None:
    if x_low == x_high or y_low == y_high:  # exact, however far the other factor may go
        _set(lines, 0, 0.0 if x_low == x_high else sign * y_low, sign * x_low if x_low == x_high else 0.0, 0.0, 0.0)
        return
    xs, ys = _widened(x_low, x_high), _widened(y_low, y_high)
    for k in range(2):
        p, q = xs[k], ys[k if sign > 0 else 1 - k]
        _set(lines, k, sign * q, sign * p, -sign * p * q, abs(p * q))


@inner
def _through(lines: Floats, k: int, at: float, value: float, slope: float) -> None:
    _set(lines, k, slope, 0.0, value - slope * at, abs(value) + abs(slope * at))


@inner
def _tangent(lines: Floats, k: int, at: float, value: float, slopes: Interval, low: float, high: float) -> None:
    """A convex function's tangent, whose slope is known to lie between `slopes`. Their difference is paid for.

    The flatter one is safe to the right, and the steeper one to the left. The longer side gets its own.
    """
    left, right, doubt = at - low, high - at, slopes[1] - slopes[0]
    if min(left, right) == np.inf:  # as for a reduced cost toward an infinite side
        if doubt <= DUAL * abs(slopes[0]):
            _through(lines, k, at, value - doubt * abs(at), slopes[0])
    elif low == high:
        _through(lines, k, at, value, 0.0)
    else:
        paid = doubt * min(left, right) if min(left, right) else 0.0
        _through(lines, k, at, value - paid, slopes[0] if left <= right else slopes[1])


@inner
def _lines(terms: TermTable, t: int, low: float, high: float, focus: float, lines: Floats) -> None:
    """Lines that lie below function t from `low` to `high`."""
    tape, stack = terms.tape, terms.tape.stack
    defined = enclose(tape, t, low, high) == DEFINED
    flattest, steepest, convex, concave = stack[0, 2], stack[0, 3], stack[0, 4] >= 0, stack[0, 5] <= 0
    if low == high or (defined and convex):
        reach = 1 + abs(focus)
        left, right = low if low > -np.inf else focus - reach, high if high < np.inf else focus + reach
        before = np.nan
        for k, at in enumerate((left, focus + _NEAR * (left - focus), focus, focus + _NEAR * (right - focus), right)):
            if at != before and enclose(tape, t, at, at) == DEFINED:
                _tangent(lines, k, at, stack[0, 0], (stack[0, 2], stack[0, 3]), low, high)
            before = at
    elif high - low == np.inf:
        if defined and (low > -np.inf or high < np.inf):
            at = low if low > -np.inf else high
            _through(lines, 0, at, value_at(tape, t, at), flattest if low > -np.inf else steepest)
    elif defined and concave:
        first, last = value_at(tape, t, low), value_at(tape, t, high)
        _through(lines, 0, low, first - ROUNDING * abs(last), (last - first) / (high - low))
    else:
        _rungs(terms, t, low, high, focus, lines)


@inner
def _rungs(terms: TermTable, t: int, low: float, high: float, focus: float, lines: Floats) -> None:
    cells, vertices, slopes, ends = terms.cells, terms.vertices, terms.rungs[0], terms.rungs[1]
    count, variation = divide(terms.tape, t, low, high, cells, terms.pending)
    if count < 0 or not high - low > _LEAST_WIDTH:
        return
    terms.start[t], terms.start[t + 1] = 0, count
    mesh, error = Mesh(terms.start, cells[0], cells[1], cells[2], cells[3], terms.pending), _RUNG_ERROR * variation
    count = underestimate(terms.tape, mesh, t, low, high, error, vertices[0], vertices[1])
    count = lower_hull(vertices[0], vertices[1], count, vertices[2], vertices[3])
    steepest = _STEEPEST_RUNG * variation / (high - low)
    value = fit(vertices[2], vertices[3], count, focus, steepest, error, slopes, ends)
    for k in range(LINES):
        if not k or slopes[k] != slopes[k - 1]:
            _through(lines, k, low, value - ROUNDING * variation, slopes[k])
        value, low = value + slopes[k] * (ends[k] - low), ends[k]
