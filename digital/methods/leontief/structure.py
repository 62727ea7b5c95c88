"""Recognise a Leontief problem, whatever the order, sign and scale of its rows.

The mirror problem, (I - A)x >= f, is the same one in -x.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from voltbound.digital.errors import InputError
from voltbound.digital.methods.leontief.economy import Economy
from voltbound.digital.methods.leontief.productivity import find_witness
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import SINGLETON_ROW_ABSOLUTE_SLACK, SINGLETON_ROW_RELATIVE_SLACK
from voltbound.numerics.arrays import Floats, Indices, with_values


class UnproductiveError(InputError):
    """The model has the Leontief form, but its economy is not productive."""


@dataclass(frozen=True)
class LeontiefStructure:
    """The map from a model to its economy.

    The economy's x is `mirror` (1 or -1) times the model's, and its row i is `factors[i]` times the model's `rows[i]`.
    """

    model: Model
    economy: Economy
    mirror: float
    rows: Indices
    factors: Floats  # 0 for a sector that has only a cap

    def multipliers(self, x: Floats, prices: Floats) -> Floats:
        """The multipliers of the model's ports. A row with one entry takes over that of the bound that it sets."""
        program, matrix = self.model.program, self.model.program.matrix
        y, own = np.zeros(program.rows), self.factors != 0
        y[self.rows[own]] = (np.maximum(prices, 0.0) * self.factors)[own]
        rest = -(program.cost + y @ matrix)
        for row in np.flatnonzero(np.diff(matrix.indptr) == 1).tolist():
            j, a = matrix.indices[matrix.indptr[row]], matrix.data[matrix.indptr[row]]
            limit = (program.upper if rest[j] / a > 0 else program.lower)[row]
            if np.isclose(a * x[j], limit, rtol=SINGLETON_ROW_RELATIVE_SLACK, atol=SINGLETON_ROW_ABSOLUTE_SLACK):
                y[row], rest[j] = rest[j] / a, 0.0
        return np.concatenate([y, rest])


def recognise(model: Model) -> LeontiefStructure:
    """Put the model in the normal form. Raises InputError if a row does not fit or the economy is not productive."""
    program = model.program
    if model.nonlinear or program.quadratic.nnz or not program.variables:
        raise model.error("a Leontief problem is linear, and this is not", min(model.nonlinear, default=-1))
    if model.table.discrete.any():
        name = model.names[int(np.argmax(model.table.discrete))]
        raise model.error(f"a Leontief problem has continuous variables only, and {name!r} is not")
    if model.preferred_method == "leontief":  # it was stated as an economy, so its orientation is known
        return _oriented(model, 1.0 if model.maximize else -1.0)
    errors = []
    for mirror in (1.0, -1.0) if program.cost.min() < 0 else (-1.0, 1.0):  # rows of two entries fit both
        try:
            return _oriented(model, mirror)
        except InputError as error:
            errors.append(error)
    raise max(errors, key=lambda error: isinstance(error, UnproductiveError))


def _oriented(model: Model, mirror: float) -> LeontiefStructure:
    """The structure in the variables `mirror` times x."""
    program, matrix, names = model.program, model.program.matrix, model.names
    count, lower, upper = program.variables, program.lower[: program.rows], program.upper[: program.rows]
    lengths = np.diff(matrix.indptr)
    if len(empty := np.flatnonzero((lengths == 0) & ((lower > 0) | (upper < 0)))):
        raise model.error("it has no variables, and cannot be met", int(empty[0]))
    linking = (lengths > 1) & (np.isfinite(lower) | np.isfinite(upper))
    if len(both := np.flatnonzero(linking & np.isfinite(lower) & np.isfinite(upper))):
        raise model.error("a row of a Leontief problem has a limit on one side only", int(both[0]))
    sides = np.where(np.isfinite(upper), 1, -1).astype(np.int8) * linking
    positive = np.flatnonzero(matrix.data * np.repeat(sides, lengths) * mirror > 0)
    rows, owners = matrix.indptr.searchsorted(positive, "right") - 1, matrix.indices[positive]
    if len(odd := np.flatnonzero(linking & (np.bincount(rows, minlength=program.rows) != 1))):
        cause = "in a Leontief problem each row has one output, whose sign is opposite to that of all its inputs"
        raise model.error(cause, int(odd[0]))
    row_of, factors = np.zeros(count, dtype=np.int64), np.zeros(count)
    row_of[owners], factors[owners] = rows, mirror / matrix.data[positive]
    if len(second := np.flatnonzero(row_of[owners] != rows)):
        raise model.error(
            f"it is one of two rows that have the output {names[owners[second[0]]]!r}", int(rows[second[0]])
        )
    low, high = _bounds(model, lengths, mirror)
    if len(unlimited := np.flatnonzero((factors == 0) & np.isinf(high))):
        raise model.error(f"in a Leontief problem {names[unlimited[0]]!r} needs a row or a cap of its own")
    inputs, b = sparse.csr_array((count, count)), high + 1 + np.abs(high)
    if len(rows):
        data = -matrix.data
        data[positive] = 0.0
        inputs = with_values(matrix, data)[row_of]
        inputs.data *= np.repeat(factors * mirror, np.diff(inputs.indptr))
        inputs.eliminate_zeros()
        b[owners] = np.where(sides > 0, upper, lower)[rows] * factors[owners]
    if isinstance(witness := find_witness(inputs), int):
        cause = (
            f"the economy is not productive: {names[witness]!r} and its suppliers use up at least all that they make"
        )
        raise UnproductiveError(f"{cause}; the method branch takes it as a plain linear program", model.path)
    economy = Economy(matrix=inputs, b=b, c=-mirror * program.cost, low=low, high=high, witness=witness)
    return LeontiefStructure(model=model, economy=economy, mirror=mirror, rows=row_of, factors=factors)


def _bounds(model: Model, lengths: Indices, mirror: float) -> tuple[Floats, Floats]:
    """The bounds of the economy's variables, including those set by rows with one entry."""
    program, single = model.program, np.flatnonzero(lengths == 1)
    low, high = program.lower[program.rows :].copy(), program.upper[program.rows :].copy()
    entries = program.matrix.indptr[single]
    ends = np.array([program.lower[single], program.upper[single]]) / program.matrix.data[entries]
    ends = np.where(program.matrix.data[entries] > 0, ends, ends[::-1])
    np.maximum.at(low, program.matrix.indices[entries], ends[0])
    np.minimum.at(high, program.matrix.indices[entries], ends[1])
    return (low, high) if mirror > 0 else (-high, -low)
