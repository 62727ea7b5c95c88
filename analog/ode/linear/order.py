"""Order the unknowns of an unsymmetric matrix for elimination on its diagonal.

Most nets of a circuit are driven from one other, or drive only one. Eliminating such an unknown adds no entry, as
Markowitz's count shows, so those go first, round after round. What is left is nearly symmetric in its pattern.
"""

import numpy as np
from numpy.typing import NDArray

from voltbound.numerics.arrays import Indices, Rows
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.kernels import inner, kernel, signed
from voltbound.numerics.ordering import minimum_degree_order

_LEFT, _BLOCKED, _CHOSEN, _GONE = range(4)
_FEW = 12  # unknowns, whose order hardly matters


def elimination_order(pattern: Rows) -> Indices:
    """`pattern` may have repeated entries, and is used as work space."""
    size = len(pattern.start) - 1
    order, state = np.empty(size, dtype=np.int64), np.full(size, _LEFT, dtype=np.uint8)
    start, columns = np.empty_like(pattern.start), np.empty_like(pattern.columns)
    done = _contract(pattern.start, pattern.columns, start, columns, state, order, *np.empty((2, size), dtype=np.int64))
    order[done:] = late = np.flatnonzero(state != _GONE)
    if len(late) > _FEW:
        number = np.cumsum(state != _GONE) - 1
        ends = np.array([np.repeat(number, np.diff(start)), number[columns[: start[-1]]]])
        pairs = np.unique(ends.min(axis=0) * len(late) + ends.max(axis=0))
        order[done:] = late[minimum_degree_order(*np.divmod(pairs, len(late)), len(late))]
    return order


@kernel
def _contract(
    start: NDArray[np.uint32],
    columns: NDArray[np.uint32],
    new_start: NDArray[np.uint32],
    new_columns: NDArray[np.uint32],
    state: NDArray[np.uint8],
    order: Indices,
    users: Indices,
    seen: Indices,
) -> int:
    """List the unknowns that go first in `order`, and count them. The new arrays get the pattern that is left."""
    done, spent = 0, 0.0
    _eliminate_chosen(start, columns, new_start, new_columns, state, users, seen)
    for _ in range(len(state)):
        before = done
        for i in range(len(state)):
            uses = signed(new_start[i + 1]) - signed(new_start[i])
            free = state[i] == _LEFT and uses * users[i] <= uses + users[i]
            for j in new_columns[new_start[i] : new_start[i + 1] if free else new_start[i]]:
                free &= state[j] != _CHOSEN
            if free:
                state[i], order[done], done = _CHOSEN, i, done + 1
                for j in new_columns[new_start[i] : new_start[i + 1]]:
                    state[j] = _BLOCKED
        if done == before:
            break
        _eliminate_chosen(new_start, new_columns, start, columns, state, users, seen)
        for k in range(len(start)):
            new_start[k] = start[k]
        for p in range(start[-1]):
            new_columns[p] = columns[p]
        spent = paced(spent + 10.0 * (start[-1] + len(state)))
    return done


@inner
def _eliminate_chosen(
    start: NDArray[np.uint32],
    columns: NDArray[np.uint32],
    new_start: NDArray[np.uint32],
    new_columns: NDArray[np.uint32],
    state: NDArray[np.uint8],
    users: Indices,
    seen: Indices,
) -> None:
    """Write the pattern without the chosen unknowns, the diagonal and repeats, and count each column's entries."""
    for i in range(len(state)):
        users[i], seen[i] = 0, -1
    end = new_start[0] = 0
    for i in range(len(state)):
        seen[i] = i
        for p in range(start[i], start[i + 1] if state[i] < _CHOSEN else start[i]):
            k = columns[p]
            for j in columns[start[k] : start[k + 1]] if state[k] == _CHOSEN else columns[p : p + 1]:
                if seen[j] != i:
                    seen[j], new_columns[end], users[j], end = i, j, users[j] + 1, end + 1
        new_start[i + 1] = end
    for i in range(len(state)):
        state[i] = _GONE if state[i] >= _CHOSEN else _LEFT
