"""Bound free variables by a polynomial that grows: if it may be no larger than some limit, they cannot go far.

Let z_j = c_j |x_j|^d_j be the highest power of each open variable, and R the largest z_j. By the weighted inequality of
the means, any other monomial is at most a multiple of R^w, where w is the sum of its exponents over the d_j. If w < 1
for every monomial that may be negative, or w = 1 and the z_j outweigh those, the polynomial grows with R.
"""

import math
from collections import Counter, defaultdict
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

import numpy as np

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.model.expression import Expression, Operand
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Sum, expand
from voltbound.digital.reformulation.lifting.builder import LiftedBuilder, span_product
from voltbound.digital.reformulation.lifting.spans import span_of
from voltbound.digital.tolerances import BOUND_TIGHTENING_MARGIN
from voltbound.numerics.arrays import Floats
from voltbound.numerics.checkpoints import checkpoint
from voltbound.numerics.intervals import Interval

# The exact coefficient of each monomial, which lists the numbers of its factors in order.
_Exact: TypeAlias = dict[tuple[int, ...], Fraction]

_MOST_MONOMIALS, _HIGHEST_DEGREE = 2000, 24
_STEP, _MOST_STEPS = 1.5, 600  # R is tried at the powers of this step, upward and downward from 1
_WIDER = 1 + BOUND_TIGHTENING_MARGIN


class _TooLargeError(Exception):
    """The polynomial would take too long to multiply out."""


class Growth:
    """The objective and the nonlinear rows as polynomials. Any other term is a further variable, with its range."""

    def __init__(self, model: Model, low: Floats, high: Floats) -> None:
        """Only those with a power of a variable whose range is infinite in this box are kept."""
        self._model, self._builder, self._ranges = model, LiftedBuilder(model, None), list[Interval]()
        self._polynomials: dict[int, list[tuple[Counter[int], float]]] = {}
        self._known: dict[int, _Exact] = {}
        self._open, count = np.zeros(len(low), dtype=bool), len(model.names)
        open_ = set(np.flatnonzero(np.isinf(high - low)[:count]).tolist())
        for row in {OBJECTIVE, *model.nonlinear} if open_ else ():
            with suppress(_TooLargeError, OverflowError, RecursionError):
                monomials = [(Counter(key), float(a)) for key, a in self._exact(model.terms_of(row)).items() if a]
                if raised := open_ & {j for powers, _ in monomials for j, power in powers.items() if power > 1}:
                    self._polynomials[row], self._open[list(raised)] = monomials, True

    def tighten(self, low: Floats, high: Floats, cutoff: float) -> bool:
        """Close infinite sides of the box, for the points that cost at most `cutoff`. Say whether any was closed."""
        program, count, changed = self._model.program, len(self._model.names), False
        if not (self._polynomials and np.isinf(high - low)[self._open].any()):
            return False
        for row, monomials in self._polynomials.items():
            limits = ((1, cutoff),) if row == OBJECTIVE else ((1, program.upper[row]), (-1, -program.lower[row]))
            for sign, limit in limits:
                box = [*zip(low[:count].tolist(), high[:count].tolist(), strict=True), *self._ranges]
                with suppress(OverflowError):
                    radii = _radii([(key, sign * a) for key, a in monomials], box, limit) if limit < math.inf else {}
                    for j, radius in radii.items():
                        if j < count:
                            low[j], high[j], changed = max(low[j], -radius), min(high[j], radius), True
        return changed

    def _exact(self, total: Sum) -> _Exact:
        found: _Exact = defaultdict(Fraction, {key: Fraction(a) for key, a in total.terms.items()})
        for weight, atom in total.atoms:
            if id(atom) not in self._known:
                self._known[id(atom)] = self._atom(atom)
            for key, a in self._known[id(atom)].items():
                found[key] += Fraction(weight) * a
        return found

    def _of(self, operand: Operand) -> _Exact:
        return self._exact(expand(operand, self._builder.columns))

    def _atom(self, node: Expression) -> _Exact:
        operator, operands = node.operator, node.operands
        if operator == "*":
            return _product(self._of(operands[0]), self._of(operands[1]))
        if operator == "^" and (power := expand(operands[1], self._builder.columns).number) in range(_HIGHEST_DEGREE):
            return reduce(_product, [self._of(operands[0])] * int(power or 0), {(): Fraction(1)})
        if operator == "abs":
            return _product(self._unknown((-1.0, 1.0)), self._of(operands[0]))
        return self._unknown(span_of(Sum({}, [(1.0, node)]), self._builder))

    def _unknown(self, span: Interval) -> _Exact:
        self._ranges.append(span)
        return {(len(self._model.names) + len(self._ranges) - 1,): Fraction(1)}


def _product(left: _Exact, right: _Exact) -> _Exact:
    checkpoint()
    degree = max(map(len, left), default=0) + max(map(len, right), default=0)
    if len(left) * len(right) > 10 * _MOST_MONOMIALS or degree > _HIGHEST_DEGREE:
        raise _TooLargeError
    found: _Exact = defaultdict(Fraction)
    for first, a in left.items():
        for second, b in right.items():
            found[tuple(sorted(first + second))] += a * b
    if len(found) > _MOST_MONOMIALS:
        raise _TooLargeError
    return found


def _raised(span: Interval, power: int) -> Interval:
    ends = [span[0] ** power, span[1] ** power, *[0.0] * (span[0] < 0 < span[1])]
    return min(ends), max(ends)


def _radii(monomials: list[tuple[Counter[int], float]], box: list[Interval], limit: float) -> dict[int, float]:
    """A bound on the size of each open variable where the polynomial is at most the limit, or none at all."""
    highest: dict[int, tuple[int, float]] = {}  # each d_j and c_j
    harmful: list[
        tuple[dict[int, int], float]
    ] = []  # the open powers of each monomial that may be negative, and its size
    room, size = limit, abs(limit)
    for powers, a in monomials:
        open_ = {j: power for j, power in powers.items() if math.isinf(box[j][1] - box[j][0])}
        factor = reduce(span_product, (_raised(box[j], power) for j, power in powers.items() if j not in open_), (a, a))
        least = reduce(span_product, (_raised(box[j], power) for j, power in open_.items()), factor)[0]
        if least == -math.inf:
            harmful.append((open_, max(map(abs, factor))))
            continue
        if len(open_) == 1 and least >= 0 and (weight := min(map(abs, factor))) and factor[0] * factor[1] > 0:
            ((j, power),) = open_.items()
            highest[j] = max(highest.get(j, (0, 0.0)), (power, weight))
        room, size = room - min(least, 0.0 if open_ else least), size + abs(least)
    shares, lower_order = dict.fromkeys(highest, 0.0), [(max(room + (_WIDER - 1) * size, 0.0), 0.0)]
    for open_, weight in harmful:
        if open_.keys() - highest.keys() or (order := sum(Fraction(p, highest[j][0]) for j, p in open_.items())) > 1:
            return {}
        weight *= _WIDER / math.prod(highest[j][1] ** (power / highest[j][0]) for j, power in open_.items())
        if order < 1:
            lower_order.append((weight, float(order)))
        for j, power in open_.items() if order == 1 else ():
            shares[j] += weight * power / highest[j][0]
    if not shares or (margin := 1 / _WIDER - max(shares.values())) <= 0:
        return {}

    def excluded(largest: float) -> bool:
        return bool(sum(weight * largest ** (order - 1) for weight, order in lower_order) * _WIDER < margin)

    largest, step = 1.0, 1 / _STEP if excluded(1.0) else _STEP
    for _ in range(_MOST_STEPS if step > 1 else _MOST_STEPS // 10):
        if excluded(largest * step) != (step < 1):
            largest *= max(step, 1.0)
            break
        largest *= step
    return {j: _WIDER * (largest / c) ** (1 / d) for j, (d, c) in highest.items()} if excluded(largest) else {}
