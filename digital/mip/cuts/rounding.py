"""Mixed-integer rounding cuts from sums of rows, after Marchand and Wolsey (2001).

A row is the equation a'x - slack = 0. Rows are added so that continuous variables far from their bounds cancel. The
rest are measured from their nearest bounds, and the sum is divided by one of the integers' coefficients and rounded.
"""

from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Indices, Mask
from voltbound.circuits.numerics.kernels import inner, kernel, signed
from voltbound.digital.mip.cuts.workspace import (
    LEAST_EFFICACY,
    CutPool,
    SeparationData,
    SparseSum,
    add,
    add_row,
    clear,
    empty_sum,
    submit,
    switched_distance,
)

_MOST_ROWS = 6
_MOST_DIVISORS = 8
_LONGEST_SUM = 500
_INSIDE = 1e-5  # a variable this far from its bounds is worth rounding or cancelling


class _Work(NamedTuple):
    equation: SparseSum
    integers: SparseSum
    flipped: Mask  # the integers that are measured down from their upper bounds
    used: Indices


def separate_rounding(data: SeparationData, pool: CutPool, rows: int) -> None:
    """Start from each of the first `rows` rows."""
    ports = len(data.lower)
    work = _Work(empty_sum(ports), empty_sum(ports), np.zeros(ports, dtype=bool), np.zeros(_MOST_ROWS, dtype=np.int64))
    _separate(data, pool, work, rows)


@kernel
def _separate(data: SeparationData, pool: CutPool, work: _Work, rows: int) -> None:
    for first in range(rows):
        clear(work.equation)
        row, factor, cancelled = first, 1.0, -1
        for depth in range(_MOST_ROWS):
            work.used[depth] = row
            add_row(data, work.equation, row, factor)
            add(work.equation, row, -factor)
            if cancelled >= 0:
                work.equation.weight[cancelled] = 0.0
            if work.equation.length[0] > _LONGEST_SUM:
                break
            found = False
            for sign in (1.0, -1.0):
                found |= _round(data, pool, work, sign)
            row, factor, cancelled = _next_row(data, work, depth + 1, rows)
            if found or row < 0:
                break


@inner
def _nearest_bound(data: SeparationData, port: int, weight: float) -> tuple[int, bool, float]:
    """The side of a continuous port's nearest bound, whether an integer switches that bound, and its distance."""
    if data.lower[port] == data.upper[port]:
        return 0, False, 0.0
    best_side, best_switched, best = 0, False, np.inf
    preferred = 0 if weight > 0 else 1  # measured from this side, the port drops out of the cut
    for side in (preferred, 1 - preferred):
        plain = data.upper[port] - data.value[port] if side else data.value[port] - data.lower[port]
        switched = switched_distance(data, port, side)
        for is_switched, distance in ((True, switched), (False, plain)):
            if distance < best - 1e-7:
                best_side, best_switched, best = side, is_switched, distance
    return best_side, best_switched, best


@inner
def _next_row(data: SeparationData, work: _Work, depth: int, usable: int) -> tuple[int, float, int]:
    """A tight, short row that cancels the variable farthest from its bounds, with its factor and that variable."""
    rows = len(data.rows.start) - 1
    best_row, best_factor, best_port, farthest = -1, 0.0, -1, _INSIDE
    for k in range(work.equation.length[0]):
        port = work.equation.ports[k]
        weight = work.equation.weight[port]
        if port < rows or data.integer[port] or weight == 0:
            continue
        distance, cheapest = _nearest_bound(data, port, weight)[2], np.inf
        if distance <= farthest:
            continue
        for p in range(data.columns.start[port - rows], data.columns.start[port - rows + 1]):
            i, factor = signed(data.columns.columns[p]), -weight / data.columns.values[p]
            fresh = i < usable and 1e-4 < abs(factor) < 1e4
            for earlier in range(depth):
                fresh &= work.used[earlier] != i
            slack = abs(factor) * min(data.upper[i] - data.value[i], data.value[i] - data.lower[i])
            price = max(slack, 0.0) + 1e-5 * (data.rows.start[i + 1] - data.rows.start[i])
            if fresh and price < cheapest and slack < 0.5 * abs(weight) * distance:
                best_row, best_factor, best_port, farthest, cheapest = i, factor, port, distance, price
    return best_row, best_factor, best_port


@inner
def _round(data: SeparationData, pool: CutPool, work: _Work, sign: float) -> bool:
    """Try to cut with sign * equation <= 0."""
    equation, integers = work.equation, work.integers
    clear(integers)
    limit = kept = kept_norm = 0.0  # `kept` is the value of the continuous terms that stay in the cut
    for k in range(equation.length[0]):
        port = equation.ports[k]
        a = sign * equation.weight[port]
        if data.integer[port]:
            add(integers, port, a)
        elif a != 0:
            side, switched, distance = _nearest_bound(data, port, a)
            if distance == np.inf:
                return False
            limit -= a * _bound(data, port, side, switched)
            if switched:
                add(integers, data.switch[port, side], a * data.slope[port, side])
            if (a > 0) == (side == 1) and data.lower[port] < data.upper[port]:
                kept, kept_norm = kept - abs(a) * distance, kept_norm + a * a
    for k in range(integers.length[0]):
        port = integers.ports[k]
        work.flipped[port] = data.upper[port] - data.value[port] < data.value[port] - data.lower[port]
        if data.lower[port] == -np.inf and data.upper[port] == np.inf:
            return False
    divisor = _best_divisor(data, work, limit, kept, kept_norm)
    if divisor == 0:
        return False

    scaled = _shifted(data, work, limit) / divisor
    fraction, cut_limit = scaled - np.floor(scaled), np.floor(scaled)
    for k in range(integers.length[0]):
        port = integers.ports[k]
        direction = -1.0 if work.flipped[port] else 1.0
        a = direction * _rounded(direction * integers.weight[port] / divisor, fraction)
        add(pool.draft, port, a)
        cut_limit += a * _bound(data, port, signed(work.flipped[port]), False)
    for k in range(equation.length[0]):
        port = equation.ports[k]
        a = sign * equation.weight[port]
        if a != 0 and not data.integer[port] and data.lower[port] < data.upper[port]:
            side, switched, _ = _nearest_bound(data, port, a)
            if (a > 0) == (side == 1):
                a /= divisor * (1 - fraction)
                add(pool.draft, port, a)
                cut_limit += a * _bound(data, port, side, switched)
                if switched:
                    add(pool.draft, data.switch[port, side], -a * data.slope[port, side])
    return submit(data, pool, cut_limit)


@inner
def _best_divisor(data: SeparationData, work: _Work, limit: float, kept: float, kept_norm: float) -> float:
    """Also flips the integers for which that helps. Returns 0 if nothing cuts the point off."""
    integers = work.integers
    divisor, best, tried, last = 0.0, 0.1 * LEAST_EFFICACY, 0, 0.0
    for k in range(integers.length[0]):
        port = integers.ports[k]
        size = abs(integers.weight[port])
        if _is_inside(data, port) and size > 1e-6 and size != last and tried < _MOST_DIVISORS:
            efficacy, tried, last = _efficacy(data, work, limit, kept, kept_norm, size), tried + 1, size
            if efficacy > best:
                divisor, best = size, efficacy
    if divisor == 0:
        return 0.0
    base = divisor
    for share in (0.5, 0.25, 0.125):
        efficacy = _efficacy(data, work, limit, kept, kept_norm, base * share)
        if efficacy > best * 1.001:
            divisor, best = base * share, efficacy
    for k in range(integers.length[0]):
        port = integers.ports[k]
        if _is_inside(data, port) and data.upper[port] - data.lower[port] < np.inf:
            work.flipped[port] = not work.flipped[port]
            efficacy = _efficacy(data, work, limit, kept, kept_norm, divisor)
            if efficacy > best * 1.001:
                best = efficacy
            else:
                work.flipped[port] = not work.flipped[port]
    return divisor


@inner
def _efficacy(data: SeparationData, work: _Work, limit: float, kept: float, kept_norm: float, divisor: float) -> float:
    scaled = _shifted(data, work, limit) / divisor
    fraction = scaled - np.floor(scaled)
    if not (0.01 < fraction < 0.99 and abs(scaled) < 1e7):
        return 0.0
    gain = 1 / (divisor * (1 - fraction))
    excess, norm = gain * kept - np.floor(scaled), gain * gain * kept_norm
    for k in range(work.integers.length[0]):
        port = work.integers.ports[k]
        flipped = work.flipped[port]
        a = _rounded((-1.0 if flipped else 1.0) * work.integers.weight[port] / divisor, fraction)
        excess += a * abs(data.value[port] - _bound(data, port, signed(flipped), False))
        norm += a * a
    return float(excess / np.sqrt(norm)) if norm > 0 else 0.0


@inner
def _shifted(data: SeparationData, work: _Work, limit: float) -> float:
    for k in range(work.integers.length[0]):
        port = work.integers.ports[k]
        limit -= work.integers.weight[port] * _bound(data, port, signed(work.flipped[port]), False)
    return limit


@inner
def _rounded(coefficient: float, fraction: float) -> float:
    whole = np.floor(coefficient)
    return float(whole + max(coefficient - whole - fraction, 0.0) / (1 - fraction))


@inner
def _bound(data: SeparationData, port: int, side: int, switched: bool) -> float:
    """The constant part of a bound."""
    return float(data.offset[port, side] if switched else data.upper[port] if side else data.lower[port])


@inner
def _is_inside(data: SeparationData, port: int) -> bool:
    return bool(data.lower[port] + _INSIDE < data.value[port] < data.upper[port] - _INSIDE)
