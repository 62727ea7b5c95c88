"""Complemented mixed-integer rounding (c-MIR) cuts, by the heuristic of Marchand and Wolsey (2001).

A row is the equation a'x - slack = 0. Rows are aggregated so that continuous variables far from their bounds cancel.
The rest are measured from their nearest bounds, and the sum is divided by an integer's coefficient and rounded.
"""

from typing import NamedTuple

import numpy as np

from voltbound.digital.mip.cuts.workspace import (
    DOWN,
    LEAST_EFFICACY,
    LIMIT,
    TERM,
    UP,
    WEIGHT,
    CutPool,
    SeparationData,
    SparseSum,
    add,
    add_row,
    clear,
    empty_sum,
    note,
    rounding_error,
    submit,
    variable_bound_distance,
)
from voltbound.digital.tolerances import MIR_GREATEST_FRACTION, MIR_LARGEST_LIMIT, MIR_LEAST_FRACTION
from voltbound.numerics.arrays import Indices, Mask, Rows
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.kernels import inner, kernel, signed

# Caps on the work for one starting row: rows aggregated, divisors tried, and nonzeros of the aggregated row.
_MOST_ROWS, _MOST_DIVISORS, _LONGEST_SUM = 6, 8, 500
_ROUNDING_COST = 2000  # operations to round a sum, besides the square of its length that complementing takes
_INSIDE = 1e-5  # a variable this far from its bounds is worth rounding or cancelling
_BOUND_TIE = 1e-7  # bounds whose distances differ by less are tied, and the preferred one is substituted
_LEAST_FACTOR, _GREATEST_FACTOR = 1e-4, 1e4  # on an aggregated row, to keep the sum well scaled
_LENGTH_PENALTY = 1e-5  # for each nonzero, so that the shortest of equally tight rows is aggregated
_LARGEST_SLACK_SHARE = 0.5  # of the cancelled term; a row with more slack would gain too little
_LEAST_DIVISOR = 1e-6  # a smaller coefficient may be left over from cancellation
_DIVISOR_SHARES = (0.5, 0.25, 0.125)  # of the best divisor, which Marchand and Wolsey also try
_PROMISING_SHARE = 0.1  # of LEAST_EFFICACY; a weak cut can still gain from scaling and complementing
_LEAST_IMPROVEMENT = 1.001  # the factor on the efficacy that justifies another divisor or complement


class _Work(NamedTuple):
    """The work arrays of the kernel."""

    equation: SparseSum  # the aggregated row
    integers: SparseSum  # its integer terms, after bound substitution
    complemented: Mask  # the integers that are measured down from their upper bounds
    used: Indices  # the rows aggregated so far


def separate_rounding(data: SeparationData, pool: CutPool, rows: int) -> None:
    """Add c-MIR cuts to the pool, starting an aggregation from each of the first `rows` rows."""
    _separate(data, pool, _work(len(data.lower)), rows)


def round_combinations(data: SeparationData, pool: CutPool, weights: Rows) -> None:
    """Add c-MIR cuts of these weighted sums of the rows."""
    _round_combinations(data, pool, _work(len(data.lower)), weights)


def _work(ports: int) -> _Work:
    return _Work(
        equation=empty_sum(ports),
        integers=empty_sum(ports),
        complemented=np.zeros(ports, dtype=bool),
        used=np.zeros(_MOST_ROWS, dtype=np.int64),
    )


@kernel
def _round_combinations(data: SeparationData, pool: CutPool, work: _Work, weights: Rows) -> None:
    spent = 0.0
    for k in range(len(weights.start) - 1):
        clear(work.equation)
        for p in range(weights.start[k], weights.start[k + 1]):
            add_row(data, work.equation, signed(weights.columns[p]), weights.values[p])
            add(work.equation, signed(weights.columns[p]), -weights.values[p])
        spent = paced(spent + float(work.equation.length[0]) ** 2 + _ROUNDING_COST)
        if work.equation.length[0] <= _LONGEST_SUM:
            for sign in (1.0, -1.0):
                _round(data, pool, work, sign)


@kernel
def _separate(data: SeparationData, pool: CutPool, work: _Work, rows: int) -> None:
    spent = 0.0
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
            spent = paced(spent + float(work.equation.length[0]) ** 2 + _ROUNDING_COST)
            found = False
            for sign in (1.0, -1.0):
                found |= _round(data, pool, work, sign)
            row, factor, cancelled = _next_row(data, work, depth + 1, rows)
            if found or row < 0:
                break


@inner
def _nearest_bound(data: SeparationData, port: int, weight: float) -> tuple[int, bool, float]:
    """The side of a continuous port's nearest bound, whether that is a variable bound, and its distance."""
    if data.lower[port] == data.upper[port]:
        return 0, False, 0.0
    best_side, best_is_variable_bound, best = 0, False, np.inf
    preferred = 0 if weight > 0 else 1  # measured from this side, the port drops out of the cut
    for side in (preferred, 1 - preferred):
        to_simple = data.upper[port] - data.value[port] if side else data.value[port] - data.lower[port]
        to_variable = variable_bound_distance(data, port, side)
        for is_variable_bound, distance in ((True, to_variable), (False, to_simple)):
            if distance < best - _BOUND_TIE:
                best_side, best_is_variable_bound, best = side, is_variable_bound, distance
    return best_side, best_is_variable_bound, best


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
        distance, best_score = _nearest_bound(data, port, weight)[2], np.inf
        if distance <= farthest:
            continue
        for p in range(data.columns.start[port - rows], data.columns.start[port - rows + 1]):
            i, factor = signed(data.columns.columns[p]), -weight / data.columns.values[p]
            eligible = i < usable and _LEAST_FACTOR < abs(factor) < _GREATEST_FACTOR
            for earlier in range(depth):
                eligible &= work.used[earlier] != i
            slack = abs(factor) * min(data.upper[i] - data.value[i], data.value[i] - data.lower[i])
            score = max(slack, 0.0) + _LENGTH_PENALTY * (data.rows.start[i + 1] - data.rows.start[i])
            if eligible and score < best_score and slack < _LARGEST_SLACK_SHARE * abs(weight) * distance:
                best_row, best_factor, best_port, farthest, best_score = i, factor, port, distance, score
    return best_row, best_factor, best_port


@inner
def _round(data: SeparationData, pool: CutPool, work: _Work, sign: float) -> bool:
    """Submit the best c-MIR cut of sign * equation <= 0. Returns whether the pool took it."""
    equation, integers = work.equation, work.integers
    clear(integers)
    # `continuous` is the value of the continuous terms that stay in the cut, and `continuous_norm` their squared norm.
    limit = continuous = continuous_norm = 0.0
    for k in range(equation.length[0]):
        port = equation.ports[k]
        a = sign * equation.weight[port]
        if data.integer[port]:
            add(integers, port, a)
        elif a != 0:
            side, is_variable_bound, distance = _nearest_bound(data, port, a)
            if distance == np.inf:
                return False
            limit -= a * _bound(data, port, side, is_variable_bound)
            if is_variable_bound:
                add(integers, data.switch[port, side], a * data.slope[port, side])
            if (a > 0) == (side == 1) and data.lower[port] < data.upper[port]:
                continuous, continuous_norm = continuous - abs(a) * distance, continuous_norm + a * a
    for k in range(integers.length[0]):
        port = integers.ports[k]
        work.complemented[port] = data.upper[port] - data.value[port] < data.value[port] - data.lower[port]
        if data.lower[port] == -np.inf and data.upper[port] == np.inf:
            return False
    divisor = _best_divisor(data, work, limit, continuous, continuous_norm)
    if divisor == 0:
        return False

    scaled = _shifted_limit(data, work, limit) / divisor
    fraction, cut_limit, split_limit = scaled - np.floor(scaled), np.floor(scaled), np.floor(scaled)
    rows = len(data.rows.start) - 1
    for k in range(integers.length[0]):
        port = integers.ports[k]
        direction = -1.0 if work.complemented[port] else 1.0
        a = direction * _mir_coefficient(direction * integers.weight[port] / divisor, fraction)
        add(pool.draft, port, a)
        bound = _bound(data, port, signed(work.complemented[port]), False)
        cut_limit, split_limit = cut_limit + a * bound, split_limit + direction * np.ceil(direction * a) * bound
        note(pool, TERM, port - rows, direction * np.ceil(direction * a))
    note(pool, LIMIT, 0, split_limit)
    note(pool, WEIGHT, 0, 1.0)
    note(pool, WEIGHT, 1, fraction / (1 - fraction))
    for k in range(equation.length[0]):
        port = equation.ports[k]
        a = sign * equation.weight[port] / (divisor * (1 - fraction))
        if a != 0 and not data.integer[port]:
            side, is_variable_bound, _ = _nearest_bound(data, port, a)
            stays = (a > 0) == (side == 1) and data.lower[port] < data.upper[port]
            if is_variable_bound or port < rows:
                row, place = divmod(data.entry[port, side], 2) if is_variable_bound else (port, 0)
                weight = a / data.rows.values[signed(data.rows.start[row]) + place] if is_variable_bound else a
                note(pool, DOWN if stays else UP, row, weight if stays else -weight)
            if stays:
                add(pool.draft, port, a)
                cut_limit += a * _bound(data, port, side, is_variable_bound)
                if is_variable_bound:
                    add(pool.draft, data.switch[port, side], -a * data.slope[port, side])
    # The error of the sum acts as one more continuous term.
    error = rounding_error(data, equation) + rounding_error(data, integers)
    return submit(data, pool, cut_limit + error / (divisor * (1 - fraction)))


@inner
def _best_divisor(data: SeparationData, work: _Work, limit: float, continuous: float, continuous_norm: float) -> float:
    """Choose the divisor, and the integers to complement, for the greatest efficacy. Returns 0 if none cuts."""
    integers = work.integers
    divisor, best, tried, last = 0.0, _PROMISING_SHARE * LEAST_EFFICACY, 0, 0.0
    for k in range(integers.length[0]):
        port = integers.ports[k]
        size = abs(integers.weight[port])
        if _is_inside(data, port) and size > _LEAST_DIVISOR and size != last and tried < _MOST_DIVISORS:
            efficacy, tried, last = _efficacy(data, work, limit, continuous, continuous_norm, size), tried + 1, size
            if efficacy > best:
                divisor, best = size, efficacy
    if divisor == 0:
        return 0.0
    base = divisor
    for share in _DIVISOR_SHARES:
        efficacy = _efficacy(data, work, limit, continuous, continuous_norm, base * share)
        if efficacy > best * _LEAST_IMPROVEMENT:
            divisor, best = base * share, efficacy
    for k in range(integers.length[0]):
        port = integers.ports[k]
        if _is_inside(data, port) and data.upper[port] - data.lower[port] < np.inf:
            work.complemented[port] = not work.complemented[port]
            efficacy = _efficacy(data, work, limit, continuous, continuous_norm, divisor)
            if efficacy > best * _LEAST_IMPROVEMENT:
                best = efficacy
            else:
                work.complemented[port] = not work.complemented[port]
    return divisor


@inner
def _efficacy(
    data: SeparationData, work: _Work, limit: float, continuous: float, continuous_norm: float, divisor: float
) -> float:
    """The efficacy of the cut with this divisor, or 0 if rounding would be numerically unsafe."""
    scaled = _shifted_limit(data, work, limit) / divisor
    fraction = scaled - np.floor(scaled)
    if not (MIR_LEAST_FRACTION < fraction < MIR_GREATEST_FRACTION and abs(scaled) < MIR_LARGEST_LIMIT):
        return 0.0
    scale = 1 / (divisor * (1 - fraction))
    excess, norm = scale * continuous - np.floor(scaled), scale * scale * continuous_norm
    for k in range(work.integers.length[0]):
        port = work.integers.ports[k]
        complemented = work.complemented[port]
        a = _mir_coefficient((-1.0 if complemented else 1.0) * work.integers.weight[port] / divisor, fraction)
        excess += a * abs(data.value[port] - _bound(data, port, signed(complemented), False))
        norm += a * a
    return float(excess / np.sqrt(norm)) if norm > 0 else 0.0


@inner
def _shifted_limit(data: SeparationData, work: _Work, limit: float) -> float:
    """The right-hand side once each integer is measured from its bound."""
    for k in range(work.integers.length[0]):
        port = work.integers.ports[k]
        limit -= work.integers.weight[port] * _bound(data, port, signed(work.complemented[port]), False)
    return limit


@inner
def _mir_coefficient(coefficient: float, fraction: float) -> float:
    """The MIR function of an integer's coefficient, given the fractional part of the right-hand side."""
    whole = np.floor(coefficient)
    return float(whole + max(coefficient - whole - fraction, 0.0) / (1 - fraction))


@inner
def _bound(data: SeparationData, port: int, side: int, is_variable_bound: bool) -> float:
    """A simple bound, or the constant part of a variable bound."""
    return float(data.offset[port, side] if is_variable_bound else data.upper[port] if side else data.lower[port])


@inner
def _is_inside(data: SeparationData, port: int) -> bool:
    return bool(data.lower[port] + _INSIDE < data.value[port] < data.upper[port] - _INSIDE)
