"""Write a quadratic as a sum of weighted squares of linear forms, by diagonalising each block of coupled variables."""

from collections.abc import Callable, Iterator

import numpy as np

from voltbound.digital.model.builder import Entries
from voltbound.digital.model.polynomial import Polynomial
from voltbound.digital.reformulation.lifting.arguments import LinearForm
from voltbound.digital.tolerances import CONVEXITY, ROUNDING
from voltbound.numerics.intervals import Interval
from voltbound.numerics.patterns import components

_LEAST_DIAGONAL = 1e-4  # beside the rest of its row; a smaller entry would scale the block badly


def blocks_of(products: Polynomial) -> Iterator[Polynomial]:
    """Yield the products of each group of variables that products join."""
    if all(i == j for i, j in products):
        yield from ({monomial: value} for monomial, value in products.items())
        return
    place, links = {j: k for k, j in enumerate(sorted({j for pair in products for j in pair}))}, Entries()
    for i, j in products:
        links.add(place[i], place[j], 1.0)
    count, labels = components(links.matrix(len(place), len(place)))
    blocks: list[Polynomial] = [{} for _ in range(count)]
    for monomial, value in products.items():
        blocks[labels[place[monomial[0]]]][monomial] = value
    yield from blocks


def squares_of(block: Polynomial, span: Callable[[LinearForm], Interval]) -> list[tuple[LinearForm, float]]:
    """The forms and weights of one block. A weight within rounding error of zero is left out.

    So is one that is negative within CONVEXITY, if the `span` of its form is infinite.
    """
    columns = sorted({j for pair in block for j in pair})
    if len(columns) == 1:
        return [(((columns[0], 1.0),), value) for value in block.values()]
    place, matrix = {j: k for k, j in enumerate(columns)}, np.zeros((len(columns), len(columns)))
    for (i, j), value in block.items():
        matrix[place[i], place[j]] += value / 2
        matrix[place[j], place[i]] += value / 2
    size = np.sqrt(np.abs(matrix.diagonal()))
    # In a convex block no entry exceeds the product of two sizes, so this changes only those of other blocks.
    if (np.abs(matrix) * _LEAST_DIAGONAL > size * size[:, None]).any():
        size = np.sqrt(np.abs(matrix).max(axis=1))
    values, axes = np.linalg.eigh(matrix / size / size[:, None])
    forms = [tuple((j, a) for j, a in zip(columns, axis, strict=True) if a) for axis in (axes.T * size).tolist()]
    return [
        (form, value)
        for form, value in zip(forms, values.tolist(), strict=True)
        if abs(value) > ROUNDING * len(columns) and not (-CONVEXITY <= value < 0 and np.isinf(span(form)).any())
    ]
