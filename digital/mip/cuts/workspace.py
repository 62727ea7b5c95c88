"""What all cut families share: the data that they read, and the pool to which they submit cuts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.tolerances import CUT_SAFETY, ROUNDING
from voltbound.numerics.arrays import Floats, Indices, Mask, Matrix, Rows
from voltbound.numerics.kernels import inner, kernel

# A cut is too weak to keep unless its efficacy, the Euclidean distance by which it cuts the point off, exceeds this.
LEAST_EFFICACY = 1e-4
_LEAST_VIOLATION = 1e-6  # as a share of the cut's terms; less could be an error of the point
_WIDEST_COEFFICIENT_RATIO = 1e5  # a smaller coefficient would scale the cut badly, so its term is relaxed to a bound
# A kernel cannot grow the pool, so it has room for this many cuts, and this many nonzeros beyond twice the matrix's.
_MOST_CUTS, _SPARE_NONZEROS = 3000, 200_000
# A cut holds on both sides of a split p'x <= q or p'x >= q + 1. Its notes are the rows' multipliers on each side, the
# terms p, the limit q, the multiplier of each side of the split itself, and the divisor that the cut was scaled by.
DOWN, UP, TERM, LIMIT, WEIGHT, DIVISOR = range(6)


class SeparationData(NamedTuple):
    """A program and the point to cut off.

    `lower` and the arrays after it are indexed by port: first the rows, whose activities act as slack variables, and
    then the variables.
    """

    rows: Rows
    columns: Rows
    lower: Floats
    upper: Floats
    integer: Mask
    value: Floats  # at the point
    # For each port and side (0 lower, 1 upper): the variable bound, offset + slope * integer, tightest at the point.
    switch: Indices  # the integer's port, or -1 if there is no variable bound
    slope: Floats
    offset: Floats
    entry: Indices  # twice the row that is the variable bound, plus the port's place in it


class SparseSum(NamedTuple):
    """A sparse accumulator for a linear combination of ports."""

    weight: Floats  # by port
    gross: Floats  # by port: the sum of the sizes of what was added
    listed: Mask  # by port: whether it is in `ports`
    ports: Indices  # the first `length[0]` are in the sum
    length: Indices  # an array of one entry, so that a kernel can change it


class CutPool(NamedTuple):
    """The cuts a'x <= limit of one round, in compressed sparse row form."""

    start: Indices
    columns: Indices
    values: Floats
    limit: Floats
    efficacy: Floats
    length: Indices  # the number of cuts, in an array of one entry
    draft: SparseSum  # the left-hand side of the cut being built
    # What a certificate needs to derive a cut: rows of its number, a part, an index and a value, if there is room.
    notes: Floats
    noted: Indices  # the number of those rows, and where those of the draft begin


def separation_data(program: ConvexProgram, integer: Mask, lower: Floats, upper: Floats, x: Floats) -> SeparationData:
    ports = len(lower)
    data = SeparationData(
        rows=program.by_rows,
        columns=program.by_columns,
        lower=lower,
        upper=upper,
        integer=np.concatenate([np.zeros(program.rows, dtype=bool), integer]),
        value=np.concatenate([program.matrix @ x, x]),
        switch=np.full((ports, 2), -1),
        slope=np.zeros((ports, 2)),
        offset=np.zeros((ports, 2)),
        entry=np.zeros((ports, 2), dtype=np.int64),
    )
    _find_variable_bounds(data)
    return data


def empty_sum(ports: int) -> SparseSum:
    return SparseSum(
        weight=np.zeros(ports),
        gross=np.zeros(ports),
        listed=np.zeros(ports, dtype=bool),
        ports=np.zeros(ports, dtype=np.int64),
        length=np.zeros(1, np.int64),
    )


def empty_pool(program: ConvexProgram, noting: bool = False) -> CutPool:
    entries = _SPARE_NONZEROS + 2 * program.matrix.nnz
    return CutPool(
        start=np.zeros(_MOST_CUTS + 1, dtype=np.int64),
        columns=np.empty(entries, dtype=np.int64),
        values=np.empty(entries),
        limit=np.empty(_MOST_CUTS),
        efficacy=np.empty(_MOST_CUTS),
        length=np.zeros(1, dtype=np.int64),
        draft=empty_sum(len(program.lower)),
        notes=np.empty((2 * entries * noting, 4)),
        noted=np.zeros(2, dtype=np.int64),
    )


def pooled(pool: CutPool, variables: int) -> tuple[Matrix, Floats, Floats]:
    """The cuts' matrix, limits and efficacies."""
    count = int(pool.length[0])
    end = pool.start[count]
    matrix = sparse.csr_array((pool.values[:end], pool.columns[:end], pool.start[: count + 1]), (count, variables))
    return matrix, pool.limit[:count], pool.efficacy[:count]


@kernel
def _find_variable_bounds(data: SeparationData) -> None:
    """Record the variable bounds: rows of two entries that bound a continuous variable by an integer one."""
    rows = len(data.rows.start) - 1
    for i in range(rows):
        first = data.rows.start[i]
        if data.rows.start[i + 1] != first + 2:
            continue
        for turn in range(2):
            p, q = first + turn, first + 1 - turn
            port, switch = rows + data.rows.columns[p], rows + data.rows.columns[q]
            if data.integer[port] or not data.integer[switch]:
                continue
            a = data.rows.values[p]
            for side in range(2):
                limit = data.upper[i] if (side == 1) == (a > 0) else data.lower[i]
                slope, offset = -data.rows.values[q] / a, limit / a
                if abs(offset) < np.inf and (
                    abs(offset + slope * data.value[switch] - data.value[port])
                    < variable_bound_distance(data, port, side)
                ):
                    data.switch[port, side], data.slope[port, side], data.offset[port, side] = switch, slope, offset
                    data.entry[port, side] = 2 * i + turn


@inner
def variable_bound_distance(data: SeparationData, port: int, side: int) -> float:
    """The distance from a port's value to its variable bound on this side, or infinity if it has none."""
    switch = data.switch[port, side]
    if switch < 0:
        return np.inf
    return float(abs(data.offset[port, side] + data.slope[port, side] * data.value[switch] - data.value[port]))


@inner
def add(total: SparseSum, port: int, weight: float) -> None:
    if not total.listed[port]:
        total.listed[port], total.ports[total.length[0]] = True, port
        total.length[0] += 1
    total.weight[port] += weight
    total.gross[port] += abs(weight)


@inner
def rounding_error(data: SeparationData, total: SparseSum) -> float:
    """The most that the rounding of a sum's weights can be worth within the bounds.

    Toward an infinite side it is taken at the point, so there a cut holds to the rounding error of its coefficients.
    """
    worth = 0.0
    for k in range(total.length[0]):
        port = total.ports[k]
        reach = abs(data.value[port])
        for side in (data.lower[port], data.upper[port]):
            reach = max(reach, abs(side)) if abs(side) < np.inf else reach
        worth += total.gross[port] * reach
    return ROUNDING * worth


@inner
def add_row(data: SeparationData, total: SparseSum, i: int, factor: float) -> None:
    rows = len(data.rows.start) - 1
    for p in range(data.rows.start[i], data.rows.start[i + 1]):
        add(total, rows + data.rows.columns[p], factor * data.rows.values[p])


@inner
def clear(total: SparseSum) -> None:
    for k in range(total.length[0]):
        port = total.ports[k]
        total.weight[port], total.gross[port], total.listed[port] = 0.0, 0.0, False
    total.length[0] = 0


@inner
def note(pool: CutPool, part: int, index: int, value: float) -> None:
    if pool.noted[0] < len(pool.notes):
        row = pool.notes[pool.noted[0]]
        row[0], row[1], row[2], row[3] = pool.length[0], part, index, value
        pool.noted[0] += 1


@inner
def submit(data: SeparationData, pool: CutPool, limit: float) -> bool:
    """Add the cut `pool.draft` <= limit to the pool if the point violates it enough. Returns whether it was added.

    Slacks are replaced by their rows, fixed variables and tiny coefficients move to the right-hand side, and the
    largest coefficient is scaled to one. The draft is cleared in any case.
    """
    rows, draft = len(data.rows.start) - 1, pool.draft
    for k in range(draft.length[0]):
        if draft.ports[k] < rows:
            add_row(data, draft, draft.ports[k], draft.weight[draft.ports[k]])
            draft.weight[draft.ports[k]] = 0.0
    largest, limit = 0.0, limit + rounding_error(data, draft)
    for k in range(draft.length[0]):
        largest = max(largest, abs(draft.weight[draft.ports[k]]))
    number = pool.length[0]
    end = pool.start[number]
    fits = largest > 0 and number < len(pool.limit) and end + draft.length[0] <= len(pool.values)
    activity = norm = size = 0.0
    for k in range(draft.length[0] if fits else 0):
        port = draft.ports[k]
        a = draft.weight[port]
        if abs(a) * _WIDEST_COEFFICIENT_RATIO >= largest and data.lower[port] < data.upper[port]:
            pool.columns[end], pool.values[end] = port - rows, a / largest
            end += 1
            activity, norm, size = activity + a * data.value[port], norm + a * a, size + abs(a * data.value[port])
        elif a != 0:
            limit -= a * (data.lower[port] if a > 0 else data.upper[port])
    clear(draft)
    if not (
        norm > 0 and (activity - limit) / np.sqrt(norm) > LEAST_EFFICACY and activity - limit > _LEAST_VIOLATION * size
    ):
        pool.noted[0] = pool.noted[1]
        return False
    note(pool, DIVISOR, 0, largest)
    pool.noted[1] = pool.noted[0]
    pool.limit[number] = (limit + CUT_SAFETY * (size + abs(limit))) / largest
    pool.efficacy[number], pool.start[number + 1] = (activity - limit) / np.sqrt(norm), end
    pool.length[0] += 1
    return True


@inner
def sort_by(keys: Floats, order: Indices, count: int) -> None:
    """Fill `order` with 0 to count - 1, by rising key. A Shell sort, since a kernel cannot allocate."""
    for k in range(count):
        order[k] = k
    gap = count // 2
    while gap:
        for k in range(gap, count):
            moving, place = order[k], k
            while place >= gap and keys[order[place - gap]] > keys[moving]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = moving
        gap = 1 if gap == 2 else gap * 5 // 11  # the gap sequence of Gonnet and Baeza-Yates
