"""Propagate bounds through the nonconvex terms as well as the linear rows, by interval arithmetic."""

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.digital.reformulation.envelopes.term_rows import TermTable
from voltbound.digital.tolerances import RAY_MARGIN
from voltbound.numerics.arrays import Floats
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.enclosures import DEFINED, UNDEFINED, enclose
from voltbound.numerics.intervals import HUGE, Interval, raised, times
from voltbound.numerics.kernels import inner, kernel, repeated
from voltbound.numerics.operations import count
from voltbound.numerics.univariate import Tape

_ROUNDS = 6
_LEAST_GAIN, _WORTH_A_ROUND = 1e-4, 0.05  # as shares of a range
_NARROWEST, _TINY = 1e-7, 1e-100  # relative and absolute; a range is not made narrower, unless it becomes a point
_LARGEST_BOUND = 1e10  # a looser bound is of no use
_FARTHEST_INWARD = 1e15  # a bound that keeps a variable further from 0 is relaxed to this
_BISECTIONS, _FAR_BISECTIONS = 16, 50
_TERM_OPERATIONS = 300  # assumed for one term in one round


class TermPropagator(Propagator):
    """Takes the rows and the terms in turn."""

    def __init__(self, program: ConvexProgram, table: DomainTable, terms: TermTable) -> None:
        super().__init__(program, table)
        self._terms, self._rows = (terms, table), program.rows

    def tighten(self, lower: Floats, upper: Floats, variable: int = -1) -> bool:
        for _ in range(_ROUNDS):
            if not super().tighten(lower, upper, variable):
                return False
            count(_TERM_OPERATIONS * len(self._terms[0].result), "propagation")
            gain, variable = _tighten(self._terms, lower[self._rows :], upper[self._rows :]), -1
            if gain < _WORTH_A_ROUND or gain == np.inf:
                break
        return gain < np.inf


@repeated
@kernel
def _tighten(structure: tuple[TermTable, DomainTable], low: Floats, high: Floats) -> float:
    """Return the largest share that any range lost, or infinity if one has become empty."""
    (terms, table), gain, spent = structure, 0.0, 0.0
    for t in range(len(terms.result)):
        w, i, j = terms.result[t], terms.left[t], terms.right[t]
        span = _values(terms.tape, 2 * t, low[i], high[i]) if i == j else times((low[i], high[i]), (low[j], high[j]))
        spent = paced(spent + _TERM_OPERATIONS * _BISECTIONS * (terms.tape.start[2 * t + 1] - terms.tape.start[2 * t]))
        gain = max(gain, _restrict(table, w, span, low, high))
        margins = RAY_MARGIN * abs(low[w]), RAY_MARGIN * abs(high[w])
        allowed = low[w] - margins[0], high[w] + margins[1]
        if i == j:
            ends = (
                _shaved(terms.tape, 2 * t, low[i], high[i], allowed),
                _shaved(terms.tape, 2 * t, high[i], low[i], allowed),
            )
            gain = max(gain, _restrict(table, i, (min(ends), max(ends)), low, high))
        else:
            gain = max(gain, _restrict(table, i, _quotient(allowed, low[j], high[j]), low, high))
            gain = max(gain, _restrict(table, j, _quotient(allowed, low[i], high[i]), low, high))
        if gain == np.inf:
            break
    return gain


@inner
def _values(tape: Tape, t: int, low: float, high: float) -> Interval:
    """Enclose a function's values. The interval is empty if it has none."""
    stack, state = tape.stack, enclose(tape, t, low, high)
    least, most = stack[0, 0], stack[0, 1]
    if state == UNDEFINED:
        return np.inf, -np.inf
    if state == DEFINED and high - low < np.inf and (stack[0, 2] >= 0 or stack[0, 3] <= 0) and most - least < np.inf:
        enclose(tape, t, low, low)
        first = stack[0, 0], stack[0, 1]
        enclose(tape, t, high, high)
        return max(least, min(first[0], stack[0, 0])), min(most, max(first[1], stack[0, 1]))
    return least, most


@inner
def _misses(tape: Tape, t: int, a: float, b: float, allowed: Interval) -> bool:
    state = enclose(tape, t, min(a, b), max(a, b))
    return state == UNDEFINED or tape.stack[0, 0] > allowed[1] or tape.stack[0, 1] < allowed[0]


@inner
def _shaved(tape: Tape, t: int, near: float, far: float, allowed: Interval) -> float:
    """Move the end `near` toward `far`, past the arguments at which the function is not allowed."""
    passed, kept = min(max(near, -_LARGEST_BOUND), _LARGEST_BOUND), min(max(far, -_LARGEST_BOUND), _LARGEST_BOUND)
    if passed == kept or not _misses(tape, t, near, passed, allowed):
        return near
    for _ in range(_BISECTIONS if abs(far - near) < np.inf else _FAR_BISECTIONS):
        middle = (passed + kept) / 2
        passed, kept = (middle, kept) if _misses(tape, t, passed, middle, allowed) else (passed, middle)
    return passed


@inner
def _quotient(product: Interval, low: float, high: float) -> Interval:
    """Enclose one factor of a product, given the range of the other."""
    if low < 0 < high or (low <= 0 <= high and (low == high or product[0] <= 0 <= product[1])):
        return -np.inf, np.inf
    return times(product, raised((low, high), -1.0))


@inner
def _restrict(table: DomainTable, j: int, span: Interval, low: Floats, high: Floats) -> float:
    """Cut a variable's range to the span. Return the share that it lost, or infinity if nothing is left."""
    least, most = span
    margins = RAY_MARGIN * (1 + min(abs(least), HUGE)), RAY_MARGIN * (1 + min(abs(most), HUGE))
    if least - margins[0] > high[j] or most + margins[1] < low[j] or least > most:
        return np.inf
    if table.discrete[j]:
        least, most = value_above(table, j, least - margins[0]), value_below(table, j, most + margins[1])
        if max(least, low[j]) > min(most, high[j]):
            return np.inf
    elif not least == most == 0:  # a sliver beside a bound would be too thin for the network to find
        least = min(least, high[j] - _NARROWEST * abs(high[j]) - _TINY if high[j] < np.inf else np.inf)
        most = max(most, low[j] + _NARROWEST * abs(low[j]) + _TINY if low[j] > -np.inf else -np.inf)
    gain, width = 0.0, high[j] - low[j]
    least, most = min(least, _FARTHEST_INWARD), max(most, -_FARTHEST_INWARD)
    if least > low[j] and least > -_LARGEST_BOUND:
        share = 1.0 if low[j] == -np.inf else (least - low[j]) / min(width, 1 + abs(least))
        if share > _LEAST_GAIN or table.discrete[j]:
            low[j], gain = min(least, high[j]), min(share, 1.0)
    if most < high[j] and most < _LARGEST_BOUND:
        share = 1.0 if high[j] == np.inf else (high[j] - most) / min(width, 1 + abs(most))
        if share > _LEAST_GAIN or table.discrete[j]:
            high[j], gain = max(most, low[j]), max(gain, min(share, 1.0))
    return gain
