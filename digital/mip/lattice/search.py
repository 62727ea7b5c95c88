"""Solve a model's equalities in whole numbers, or prove that there is no solution."""

from contextlib import suppress
from fractions import Fraction

import numpy as np

from voltbound.digital.mip.lattice.rows import LARGEST_EXACT, ExactRows
from voltbound.digital.mip.lattice.system import Form, System, WorkLimitError
from voltbound.digital.model.model import Model
from voltbound.digital.termination import NoPointError
from voltbound.numerics.arrays import Floats, Indices, with_values

# The allowance in operations on entries, of which a second does about two million. Branching copes with integers of
# few values, so those get about a millisecond beyond the time for each row's own test of divisibility.
_SHORT_WORK, _LONG_WORK, _FEW_VALUES = 2000, 500_000, 10
_ROW_WORK = 100  # reading a row exactly costs about as much as this many operations
_MOST_SHRINKING_ROUNDS = 20  # a solution need only be small enough to be exact in floating point


def find_lattice_point(model: Model) -> Floats | None:
    """Raise NoPointError if no whole numbers meet the equalities and ranges, to the rows' tolerance.

    Otherwise, if they have an unbounded integer, return a solution of the equalities when one is found within the work
    limit. It is a candidate only, since it takes no account of the other rows, the bounds or continuous variables.
    """
    program, integer = model.program, model.table.integer
    if not (program.rows and integer.any()) or program.empty_ports.any():
        return None
    exact = ExactRows(model)
    rows = exact.two_sided()
    matrix = program.matrix[rows]
    widths = (exact.high - exact.low)[matrix.indices[(integer & exact.free)[matrix.indices]]]
    if not len(widths):
        return None
    # A row of integers with coefficients of 1 and a whole limit can fail only together with others, so it comes last.
    odd = with_values(matrix, 1.0 * ((np.abs(matrix.data) != 1) | ~integer[matrix.indices])) @ np.ones(len(integer)) > 0
    odd |= (program.upper[rows] != np.floor(program.upper[rows])) & (np.ceil(program.lower[rows]) > program.upper[rows])
    odd &= abs(matrix) @ (1.0 * (integer & exact.free)) > 0
    own_tests = int((_ROW_WORK + 2 * np.diff(matrix.indptr))[odd].sum())
    system = System(min(own_tests, _LONG_WORK) + (_LONG_WORK if widths.max() > _FEW_VALUES else _SHORT_WORK))
    with suppress(WorkLimitError):
        _read(model, exact, np.concatenate([rows[odd], rows[~odd]]), system)
        variables = _solve(model, exact, system)
        if np.isinf(widths.max()):
            return _point(exact, system, variables)
    return None


def _read(model: Model, exact: ExactRows, rows: Indices, system: System) -> None:
    """Add the rows to the system, with parallel ones merged, and test each that has only integers by itself."""
    merged: dict[tuple[tuple[int, int], ...], Form] = {}
    for row in rows.tolist():
        system.spend(_ROW_WORK + int(model.program.matrix.indptr[row + 1] - model.program.matrix.indptr[row]))
        if not (form := exact.form(row)):
            continue
        known = merged.setdefault(tuple(form.terms.items()), form)
        known.low = max((low for low in (known.low, form.low) if low is not None), default=None)
        known.high = min((high for high in (known.high, form.high) if high is not None), default=None)
        if model.table.integer[list(known.terms)].all():
            system.only_value(known)
    for form in merged.values():
        if form.low is not None and form.high is not None:
            if form.low > form.high:
                raise NoPointError
            system.add(form)


def _solve(model: Model, exact: ExactRows, system: System) -> dict[int, Form]:
    """Eliminate the continuous variables, then impose each form with one value left. Returns each integer's form."""
    columns = sorted({j for form in system.forms for j in form.terms})
    system.spend(len(columns))
    continuous = [j for j in columns if not model.table.integer[j]]
    for j in continuous:
        if np.isfinite(exact.high[j] - exact.low[j]):
            system.add(Form({j: 1}, Fraction(exact.low[j]), Fraction(exact.high[j])))
    for j in continuous:
        system.eliminate_continuous(j)
    variables = {}
    for j in columns:
        if model.table.integer[j]:
            low, high = (int(end) if np.isfinite(end) else None for end in (exact.low[j], exact.high[j]))
            variables[j] = system.add(Form({j: 1}, low, high))
    progress = True
    while progress:  # an equality thins out the values of the other forms, which may leave a range with one or none
        progress = False
        for form in system.forms:
            if (value := system.only_value(form)) is not None:
                system.impose(form, value)
                progress = True
    return variables


def _point(exact: ExactRows, system: System, variables: dict[int, Form]) -> Floats | None:
    for _ in range(_MOST_SHRINKING_ROUNDS):
        if not system.shrink_offsets(list(variables.values())):
            break
    if any(abs(form.offset) > LARGEST_EXACT for form in variables.values()):
        return None
    point = exact.nearest.copy()
    point[list(variables)] = [form.offset for form in variables.values()]
    return point
