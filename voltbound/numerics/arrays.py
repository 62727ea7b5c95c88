"""Array types, and the one sparse layout that the compiled kernels take."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # scipy.sparse.csr_array, which ships no types


class Rows(NamedTuple):
    """A sparse matrix by rows: row i holds `columns[start[i]:start[i + 1]]`. Unsigned indices are faster."""

    start: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    values: Floats


def as_csr(matrix: Any, shape: tuple[int, int] | None = None) -> Matrix:
    """Return a CSR copy with sorted indices, and no repeated or zero entries."""
    result = sparse.csr_array(matrix, shape=shape, dtype=np.float64, copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def rows_of(matrix: Matrix) -> Rows:
    return Rows(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


def row_numbers(matrix: Matrix) -> Indices:
    """The row of each stored entry."""
    return np.arange(len(matrix.indptr) - 1).repeat(matrix.indptr[1:] - matrix.indptr[:-1])


def sums_by(groups: Indices, values: Floats | Mask, count: int) -> Floats:
    """Sum the values by their group number, from 0 to `count` - 1."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def submatrix(matrix: Matrix, rows: Mask, columns: Mask) -> Matrix:
    kept = np.repeat(rows, np.diff(matrix.indptr)) & columns[matrix.indices]
    start = np.concatenate([[0], np.cumsum(kept)])[matrix.indptr[np.append(rows, True)]]
    indices = (np.cumsum(columns) - 1)[matrix.indices[kept]]
    return sparse.csr_array((matrix.data[kept], indices, start), shape=(len(start) - 1, int(columns.sum())))


def rescaled(matrix: Matrix, left: Floats, right: Floats) -> Matrix:
    """Return diag(left) @ matrix @ diag(right)."""
    return with_values(matrix, matrix.data * left[row_numbers(matrix)] * right[matrix.indices])


def with_values(matrix: Matrix, values: Floats) -> Matrix:
    """Return a matrix with these values that shares this one's sparsity pattern."""
    result = copy.copy(matrix)
    result.data = values
    return result


def row_entries(matrix: Matrix, line: int) -> Iterator[tuple[int, float]]:
    """Iterate over the (index, value) pairs of one row of a CSR matrix, or one column of a CSC matrix."""
    span = slice(matrix.indptr[line], matrix.indptr[line + 1])
    return zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
