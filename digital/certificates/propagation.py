"""Tighten the bounds of variables by what each row leaves room for."""

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Mask, Rows
from voltbound.circuits.numerics.kernels import inner, kernel, signed
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.digital.tolerances import RAY_MARGIN, ROUNDING

_SWEEPS = 20
# A continuous bound must gain this share of its range, or two rows could creep toward each other for ever.
_WORTHWHILE = 0.05
_FARTHEST = 1e15


class Propagator:
    """Limits are given for all ports, rows first, and the variables' part is tightened in place."""

    def __init__(self, program: ConvexProgram, table: DomainTable) -> None:
        self.table = table
        self.structure = program.by_rows, program.by_columns, table
        self.pending = np.zeros(program.rows, dtype=bool)

    def tighten(self, lower: Floats, upper: Floats, variable: int = -1) -> bool:
        """Follow up a change to one variable, or to all. Returns False when a row cannot be met within the bounds."""
        return propagate(*self.structure, lower, upper, variable, self.pending)

    def assume(self, lower: Floats, upper: Floats, variable: int, value: float) -> tuple[Floats, Floats] | None:
        """The limits that follow from fixing a variable, or None if that leaves no point."""
        lower, upper, port = lower.copy(), upper.copy(), len(self.pending) + variable
        lower[port] = upper[port] = value
        return (lower, upper) if self.tighten(lower, upper, variable) else None


@kernel
def propagate(
    rows: Rows, columns: Rows, table: DomainTable, lower: Floats, upper: Floats, variable: int, pending: Mask
) -> bool:
    count = len(pending)
    low, high = lower[count:], upper[count:]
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
                    if limit < np.inf and not _apply_row(rows, columns, table, i, sign, limit, low, high, pending):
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
) -> bool:
    """Use sign * row <= limit."""
    room, size, unbounded, widest, largest = limit, abs(limit), 0, 0.0, 0.0
    for p in range(rows.start[i], rows.start[i + 1]):
        a, j = sign * rows.values[p], rows.columns[p]
        least = a * (low[j] if a > 0 else high[j])
        widest, largest = max(widest, abs(a) * (high[j] - low[j])), max(largest, abs(a))
        if least == -np.inf:
            unbounded += 1
        else:
            room, size = room - least, size + abs(least)
    margin = RAY_MARGIN * max(size, largest)
    if unbounded > 1 or (unbounded == 0 and widest <= room):
        return True
    if unbounded == 0 and room < -margin:
        return False
    # A sum of round numbers is exact, and padding it would turn a bound of 0 into a sliver.
    padding = 0.0 if size < 1e9 and _is_round(size) and _is_round(room) else ROUNDING * size
    for p in range(rows.start[i], rows.start[i + 1]):
        a, j = sign * rows.values[p], signed(rows.columns[p])
        near, far = (low[j], high[j]) if a > 0 else (high[j], low[j])
        if unbounded != (abs(near) == np.inf):
            continue
        # A domain's gap would magnify a rounding error, so it gets the wide margin.
        allowance = room + (margin if table.discrete[j] else padding)
        reach = allowance / a if unbounded else near + max(allowance, 0.0) / a
        gain = far - reach if a > 0 else reach - far
        if not gain > 0 or abs(reach) > _FARTHEST:
            continue
        allowed = value_below(table, j, reach) if a > 0 else value_above(table, j, reach)
        span = max(abs(far - near), 1e-3 * abs(reach)) if abs(near) < np.inf else max(abs(reach), 1.0)
        if allowed == reach and not table.integer[j] and gain < _WORTHWHILE * span:
            continue
        if a > 0:
            high[j] = allowed
        else:
            low[j] = allowed
        if low[j] > high[j] or abs(allowed) == np.inf:
            return False
        for q in range(columns.start[j], columns.start[j + 1]):
            pending[columns.columns[q]] = True
    return True


@inner
def _is_round(value: float) -> bool:
    return bool(value * 1024 == np.floor(value * 1024))
