"""Transpose and assemble sparse matrices. SciPy's conversions cost more than settling a small network."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltbound.numerics.arrays import Floats, Indices, Matrix, Rows, row_numbers
from voltbound.numerics.kernels import kernel


def grouped(groups: NDArray[Any], members: NDArray[Any], values: Floats, count: int) -> tuple[Rows, NDArray[np.uint32]]:
    """Assemble a matrix from row numbers, column numbers and values. Also return the order that sorts the entries."""
    start, order = np.zeros(count + 2, dtype=np.uint32), np.empty(len(groups), dtype=np.uint32)
    _count_sort(groups.astype(np.int64, copy=False), start, order)
    return Rows(start[:-1], members[order].astype(np.uint32, copy=False), values[order]), order


def transposed(matrix: Matrix) -> Rows:
    return grouped(matrix.indices, row_numbers(matrix), matrix.data, matrix.shape[1])[0]


def components(graph: Matrix) -> tuple[int, NDArray[np.int32]]:
    """The number of a graph's connected components, and that of each node."""
    from scipy.sparse.csgraph import connected_components  # it takes a tenth of a second to import

    count, labels = connected_components(graph, directed=False)
    return int(count), labels


@kernel
def _count_sort(groups: Indices, start: NDArray[np.uint32], order: NDArray[np.uint32]) -> None:
    """Counting sort: fill `order` with the stable order of `groups`, and `start` with where each group begins."""
    for group in groups:
        start[group + 2] += 1
    for k in range(1, len(start)):
        start[k] += start[k - 1]
    for k in range(len(groups)):
        order[start[groups[k] + 1]] = k
        start[groups[k] + 1] += 1
