"""Activity-based bound propagation: tighten each variable's bounds from the least and greatest activity of its rows."""

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.margins import activity_error, is_round, row_margin
from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.digital.tolerances import ROUNDING
from voltbound.numerics.arrays import Floats, Indices, Mask, Rows
from voltbound.numerics.kernels import inner, kernel, repeated, signed
from voltbound.numerics.operations import count

_SWEEPS = 20  # caps the passes over the rows, since propagation need not reach a fixed point
# A continuous bound must improve by this share of its range, or two rows could creep toward each other for ever.
_MIN_IMPROVEMENT = 0.05
_MIN_RELATIVE_RANGE = 1e-3  # that range counts as at least this share of the bound, so that tiny ranges stop shrinking
_LARGEST_BOUND = 1e15  # a larger implied bound is numerically useless
_ENTRY_OPERATIONS = 10  # for each entry of a row that is looked at
# A trail begins with the entries that were looked at since the last charge, and with its own end. As far as it has
# room, a pair follows for each new bound: twice the row, plus 1 for its lower limit, and the entry, or -1 if violated.
_VISITED, _END, _HEADER = 0, 1, 2
_TRAIL_ENTRIES = 20  # the pairs that a refutation has room for, for each port


class Propagator:
    """Propagates bounds through a program's rows. Arrays list the rows first, and are tightened in place."""

    def __init__(self, program: ConvexProgram, table: DomainTable) -> None:
        self.table = table
        self.structure = program.by_rows, program.by_columns, table
        self.pending = np.zeros(program.rows, dtype=bool)
        self.trail = np.zeros(_HEADER, dtype=np.int64)

    def tighten(self, lower: Floats, upper: Floats, variable: int = -1) -> bool:
        """Propagate a change to one variable, or by default to all. Return False if a row cannot be met."""
        feasible = _tighten(self.structure, lower, upper, variable, self.pending, self.trail)
        self.charge()
        return feasible

    def charge(self) -> None:
        count(_ENTRY_OPERATIONS * int(self.trail[_VISITED]), "propagation")
        self.trail[_VISITED] = 0

    def refutation(self, lower: Floats, upper: Floats) -> Floats | None:
        """If propagation ends in a contradiction, return multipliers of the rows that add up to it.

        For continuous variables they are a Farkas ray, which the caller must check.
        """
        (feasible, steps), y = self.traced(lower.copy(), upper.copy()), np.zeros(len(self.pending))
        if feasible:
            return None
        _retrace(self.structure[0], steps, y, np.zeros(len(lower) - len(y)))
        return y

    def traced(self, lower: Floats, upper: Floats, variable: int = -1) -> tuple[bool, Indices]:
        """Do as `tighten` does, and also return the pairs of the trail, one after another."""
        trail = np.empty(_HEADER + 2 * _TRAIL_ENTRIES * len(lower), dtype=np.int64)
        trail[_VISITED] = 0
        feasible = _tighten(self.structure, lower, upper, variable, self.pending, trail)
        count(_ENTRY_OPERATIONS * int(trail[_VISITED]), "propagation")
        return feasible, trail[_HEADER : trail[_END]]

    def assume(self, lower: Floats, upper: Floats, variable: int, value: float) -> tuple[Floats, Floats] | None:
        """The bounds that follow from fixing a variable, or None if that is infeasible."""
        lower, upper, port = lower.copy(), upper.copy(), len(self.pending) + variable
        lower[port] = upper[port] = value
        return (lower, upper) if self.tighten(lower, upper, variable) else None


@repeated
@kernel
def _tighten(
    structure: tuple[Rows, Rows, DomainTable],
    lower: Floats,
    upper: Floats,
    variable: int,
    pending: Mask,
    trail: Indices,
) -> bool:
    return propagate(structure[0], structure[1], structure[2], lower, upper, variable, pending, trail)


@inner
def propagate(
    rows: Rows,
    columns: Rows,
    table: DomainTable,
    lower: Floats,
    upper: Floats,
    variable: int,
    pending: Mask,
    trail: Indices,
) -> bool:
    """The kernel of `Propagator.tighten`. `pending` is work space with a flag for each row."""
    count = len(pending)
    low, high, trail[_END] = lower[count:], upper[count:], _HEADER
    for i in range(count):
        pending[i] = variable < 0
    if variable >= 0:
        for p in range(columns.start[variable], columns.start[variable + 1]):
            pending[columns.columns[p]] = True
    for _ in range(_SWEEPS):
        idle = True
        for i in range(count):
            if pending[i]:
                pending[i] = idle = False
                for sign in (1.0, -1.0):
                    limit = upper[i] if sign > 0 else -lower[i]
                    trail[_VISITED] += (limit < np.inf) * signed(rows.start[i + 1] - rows.start[i])
                    if limit < np.inf and not _apply_row(
                        rows, columns, table, i, sign, limit, low, high, pending, trail
                    ):
                        _note(trail, i, sign, -1)
                        return False
        if idle:
            break
    return True


@inner
def _apply_row(
    rows: Rows,
    columns: Rows,
    table: DomainTable,
    i: int,
    sign: float,
    limit: float,
    low: Floats,
    high: Floats,
    pending: Mask,
    trail: Indices,
) -> bool:
    """Tighten bounds by sign * row <= limit, and mark affected rows as pending. Return False if it is infeasible."""
    slack, size, unbounded, widest, largest = limit, abs(limit), 0, 0.0, 0.0
    for p in range(rows.start[i], rows.start[i + 1]):
        a, j = sign * rows.values[p], rows.columns[p]
        least = a * (low[j] if a > 0 else high[j])
        widest, largest = max(widest, abs(a) * (high[j] - low[j])), max(largest, abs(a))
        if least == -np.inf:
            unbounded += 1
        else:
            slack, size = slack - least, size + abs(least)
    margin = row_margin(size, largest)
    if unbounded > 1 or (unbounded == 0 and widest <= slack):
        return True
    if unbounded == 0 and slack < -margin:
        return False
    padding = activity_error(rows, i, limit, low if sign > 0 else high, high if sign > 0 else low, size)
    for p in range(rows.start[i], rows.start[i + 1]):
        a, j = sign * rows.values[p], signed(rows.columns[p])
        near, far = (low[j], high[j]) if a > 0 else (high[j], low[j])
        if unbounded != (abs(near) == np.inf):
            continue
        # A domain's gap would magnify a rounding error, so it gets the wide margin.
        rounding = padding or (0.0 if is_round(slack / a) else ROUNDING * size)
        allowance = slack + (margin if table.discrete[j] else rounding)
        implied = allowance / a if unbounded else near + max(allowance, 0.0) / a
        improvement = far - implied if a > 0 else implied - far
        if not improvement > 0 or abs(implied) > _LARGEST_BOUND:
            continue
        allowed = value_below(table, j, implied) if a > 0 else value_above(table, j, implied)
        span = (
            max(abs(far - near), _MIN_RELATIVE_RANGE * abs(implied)) if abs(near) < np.inf else max(abs(implied), 1.0)
        )
        if allowed == implied and not table.integer[j] and improvement < _MIN_IMPROVEMENT * span:
            continue
        if a > 0:
            high[j] = allowed
        else:
            low[j] = allowed
        if low[j] > high[j] or abs(allowed) == np.inf:
            return False
        _note(trail, i, sign, signed(p))
        for q in range(columns.start[j], columns.start[j + 1]):
            pending[columns.columns[q]] = True
    return True


@inner
def _note(trail: Indices, i: int, sign: float, entry: int) -> None:
    if trail[_END] + 2 <= len(trail):
        trail[trail[_END]], trail[trail[_END] + 1] = 2 * i + (sign < 0), entry
        trail[_END] += 2


@kernel
def _retrace(rows: Rows, trail: Indices, y: Floats, combined: Floats) -> None:
    """Start from the violated row, and replace each bound that it leans on by the row that gave it, latest first."""
    for k in range(len(trail) - 2, -1, -2):
        i, sign, p = trail[k] // 2, 1 - 2 * (trail[k] % 2), trail[k + 1]
        weight = sign if p < 0 else -combined[rows.columns[p]] / rows.values[p]
        if weight * sign > 0:
            y[i] += weight
            for q in range(rows.start[i], rows.start[i + 1]):
                combined[rows.columns[q]] += weight * rows.values[q]
            if p >= 0:
                combined[rows.columns[p]] = 0.0
