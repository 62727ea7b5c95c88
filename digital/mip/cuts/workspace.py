"""What the separators see, and the pool in which they leave their cuts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask, Matrix, Rows
from voltbound.circuits.numerics.kernels import inner, kernel
from voltbound.circuits.program import ConvexProgram

# The least distance by which a cut must miss the point, and the widest ratio of its coefficients.
LEAST_EFFICACY = 1e-4
_WIDEST_RATIO = 1e5
_SAFETY = 1e-12
_MOST_CUTS = 3000


class SeparationData(NamedTuple):
    """A program and the point to cut off. Arrays over ports list the rows first, whose values act as slacks."""

    rows: Rows
    columns: Rows
    lower: Floats
    upper: Floats
    integer: Mask
    value: Floats
    # For each port and side (0 lower, 1 upper): the tightest bound at the point of the form offset + slope * integer.
    switch: Indices  # the integer's port, or -1
    slope: Floats
    offset: Floats


class SparseSum(NamedTuple):
    """A sparse sum over ports that is being built."""

    weight: Floats
    listed: Mask
    ports: Indices
    length: Indices  # one entry


class CutPool(NamedTuple):
    """Cuts a'x <= limit, by rows."""

    start: Indices
    columns: Indices
    values: Floats
    limit: Floats
    efficacy: Floats
    length: Indices  # one entry
    draft: SparseSum


def separation_data(program: ConvexProgram, integer: Mask, lower: Floats, upper: Floats, x: Floats) -> SeparationData:
    ports = len(lower)
    data = SeparationData(
        program.by_rows,
        program.by_columns,
        lower,
        upper,
        np.concatenate([np.zeros(program.rows, dtype=bool), integer]),
        np.concatenate([program.matrix @ x, x]),
        np.full((ports, 2), -1),
        np.zeros((ports, 2)),
        np.zeros((ports, 2)),
    )
    _find_switched_bounds(data)
    return data


def empty_sum(ports: int) -> SparseSum:
    return SparseSum(
        np.zeros(ports), np.zeros(ports, dtype=bool), np.zeros(ports, dtype=np.int64), np.zeros(1, np.int64)
    )


def empty_pool(program: ConvexProgram) -> CutPool:
    entries = 200_000 + 2 * program.matrix.nnz
    start, columns = np.zeros(_MOST_CUTS + 1, dtype=np.int64), np.empty(entries, dtype=np.int64)
    limit, efficacy, count = np.empty(_MOST_CUTS), np.empty(_MOST_CUTS), np.zeros(1, dtype=np.int64)
    return CutPool(start, columns, np.empty(entries), limit, efficacy, count, empty_sum(len(program.lower)))


def pooled(pool: CutPool, variables: int) -> tuple[Matrix, Floats, Floats]:
    """The cuts' matrix, limits and efficacies."""
    count = int(pool.length[0])
    end = pool.start[count]
    matrix = sparse.csr_array((pool.values[:end], pool.columns[:end], pool.start[: count + 1]), (count, variables))
    return matrix, pool.limit[:count], pool.efficacy[:count]


@kernel
def _find_switched_bounds(data: SeparationData) -> None:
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
                    abs(offset + slope * data.value[switch] - data.value[port]) < switched_distance(data, port, side)
                ):
                    data.switch[port, side], data.slope[port, side], data.offset[port, side] = switch, slope, offset


@inner
def switched_distance(data: SeparationData, port: int, side: int) -> float:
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


@inner
def add_row(data: SeparationData, total: SparseSum, i: int, factor: float) -> None:
    rows = len(data.rows.start) - 1
    for p in range(data.rows.start[i], data.rows.start[i + 1]):
        add(total, rows + data.rows.columns[p], factor * data.rows.values[p])


@inner
def clear(total: SparseSum) -> None:
    for k in range(total.length[0]):
        total.weight[total.ports[k]], total.listed[total.ports[k]] = 0.0, False
    total.length[0] = 0


@inner
def submit(data: SeparationData, pool: CutPool, limit: float) -> bool:
    """Take draft <= limit into the pool, over the variables alone, if it is well scaled and cuts the point off."""
    rows, draft = len(data.rows.start) - 1, pool.draft
    for k in range(draft.length[0]):
        if draft.ports[k] < rows:
            add_row(data, draft, draft.ports[k], draft.weight[draft.ports[k]])
            draft.weight[draft.ports[k]] = 0.0
    largest = 0.0
    for k in range(draft.length[0]):
        largest = max(largest, abs(draft.weight[draft.ports[k]]))
    number = pool.length[0]
    end = pool.start[number]
    fits = largest > 0 and number < len(pool.limit) and end + draft.length[0] <= len(pool.values)
    activity = norm = size = 0.0
    for k in range(draft.length[0] if fits else 0):
        port = draft.ports[k]
        a = draft.weight[port]
        if abs(a) * _WIDEST_RATIO >= largest and data.lower[port] < data.upper[port]:
            pool.columns[end], pool.values[end] = port - rows, a / largest
            end += 1
            activity, norm, size = activity + a * data.value[port], norm + a * a, size + abs(a * data.value[port])
        elif a != 0:
            limit -= a * (data.lower[port] if a > 0 else data.upper[port])
    clear(draft)
    if not (norm > 0 and (activity - limit) / np.sqrt(norm) > LEAST_EFFICACY and activity - limit > 1e-6 * size):
        return False
    pool.limit[number] = (limit + _SAFETY * (size + abs(limit))) / largest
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
        gap = 1 if gap == 2 else gap * 5 // 11
