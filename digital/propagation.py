"""Tighten the bounds of variables by what each row leaves room for."""

import numpy as np

from circuits.arrays import Floats, Mask, Rows
from circuits.kernels import kernel
from digital.model.domain_table import DomainTable, value_above, value_below
from digital.tolerances import RAY_MARGIN

_SWEEPS = 20
# A continuous bound must gain this share of its range, or two rows could creep toward each other for ever.
_WORTHWHILE = 0.05
_FARTHEST = 1e15


class Propagator:
    """Limits are given for all ports, rows first, and the variables' part is tightened in place."""

    def __init__(self, rows: Rows, columns: Rows, table: DomainTable) -> None:
        self.rows, self.columns, self.table = rows, columns, table
        self._pending = np.zeros(len(rows.start) - 1, dtype=bool)
        self._everything = np.ones(len(columns.start) - 1, dtype=bool)

    def tighten(self, lower: Floats, upper: Floats, changed: Mask | None = None) -> bool:
        """Follow up the `changed` variables, or all. Returns False when a row cannot be met within the bounds."""
        self._pending.fill(changed is None)
        changed = self._everything if changed is None else changed
        return _propagate(self.rows, self.columns, self.table, lower, upper, changed, self._pending)


@kernel
def _propagate(
    rows: Rows, columns: Rows, table: DomainTable, lower: Floats, upper: Floats, changed: Mask, pending: Mask
) -> bool:
    count = len(pending)
    for j in range(len(changed)):
        if changed[j]:
            if lower[count + j] > upper[count + j]:
                return False
            for p in range(columns.start[j], columns.start[j + 1]):
                pending[columns.columns[p]] = True
    low, high = lower[count:], upper[count:]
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


@kernel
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
    room, size, unbounded, widest = limit, abs(limit), 0, 0.0
    for p in range(rows.start[i], rows.start[i + 1]):
        a, j = sign * rows.values[p], rows.columns[p]
        least = a * (low[j] if a > 0 else high[j])
        widest = max(widest, abs(a) * (high[j] - low[j]))
        if least == -np.inf:
            unbounded += 1
        else:
            room, size = room - least, size + abs(least)
    margin = RAY_MARGIN * size
    if unbounded > 1 or (unbounded == 0 and widest <= room):
        return True
    if unbounded == 0 and room < -margin:
        return False
    for p in range(rows.start[i], rows.start[i + 1]):
        a, j = sign * rows.values[p], int(rows.columns[p])
        near, far = (low[j], high[j]) if a > 0 else (high[j], low[j])
        if unbounded != (abs(near) == np.inf):
            continue
        reach = (0.0 if unbounded else near) + (room + margin) / a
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
        if low[j] > high[j]:
            return False
        for q in range(columns.start[j], columns.start[j + 1]):
            pending[columns.columns[q]] = True
    return True
