"""Cover inequalities from single rows: lifted knapsack covers, and generalised flow covers."""

from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask
from voltbound.circuits.numerics.kernels import inner, kernel, signed
from voltbound.digital.mip.cuts.workspace import CutPool, SeparationData, add, sort_by, submit

_MARGIN = 1e-7  # by which a cover must overfill its row, as a share of the row's terms


class _Items(NamedTuple):
    """The terms of one row. Each is between 0 and `size`, and `fill` says how far it is switched on at the point."""

    port: Indices
    switch: Indices  # the binary that turns a flow on; -1 if it is always on
    weight: Floats  # the row's coefficient
    size: Floats
    fill: Floats
    key: Floats
    order: Indices
    covered: Mask


def separate_covers(data: SeparationData, pool: CutPool, rows: int) -> None:
    longest = int(np.diff(data.rows.start).max(initial=0)) + 1
    kinds = (np.int64, np.int64, float, float, float, float, np.int64, bool)
    _separate(data, pool, _Items._make(np.zeros(longest, dtype=kind) for kind in kinds), rows)


@kernel
def _separate(data: SeparationData, pool: CutPool, items: _Items, rows: int) -> None:
    for i in range(rows):
        for sign in (1.0, -1.0):
            limit = data.upper[i] if sign > 0 else -data.lower[i]
            if limit < np.inf:
                _knapsack_cover(data, pool, items, i, sign, limit)
                _flow_cover(data, pool, items, i, sign, limit)


@inner
def _is_binary(data: SeparationData, port: int) -> bool:
    return bool(port >= 0 and data.integer[port] and data.lower[port] == 0 and data.upper[port] == 1)


@inner
def _knapsack_cover(data: SeparationData, pool: CutPool, items: _Items, i: int, sign: float, room: float) -> None:
    """Not all items of a cover fit. The others are lifted in as by Letchford and Souli (2019)."""
    count, terms = 0, abs(room)
    for p in range(data.rows.start[i], data.rows.start[i + 1]):
        port, a = len(data.rows.start) - 1 + signed(data.rows.columns[p]), sign * data.rows.values[p]
        least = min(a * data.lower[port], a * data.upper[port])
        room, terms = room - least, terms + abs(least)
        if _is_binary(data, port):
            fill = data.value[port] if a > 0 else 1 - data.value[port]
            items.port[count], items.weight[count], items.size[count] = port, a, abs(a)
            items.key[count], items.covered[count] = (1 - fill - 1e-9) / abs(a) if fill > 1e-6 else np.inf, False
            count += 1
    if not 0 < room < np.inf:
        return
    room += _MARGIN * terms
    sort_by(items.key, items.order, count)
    load, members = 0.0, 0
    while members < count and load <= room:
        load += items.size[items.order[members]]
        items.covered[items.order[members]] = True
        members += 1
    if load <= room:
        return
    for place in range(members - 1, -1, -1):
        if load - items.size[items.order[place]] > room:
            load -= items.size[items.order[place]]
            items.covered[items.order[place]] = False
            members -= 1

    for k in range(count):
        items.key[k] = -items.size[k] if items.covered[k] else np.inf
    sort_by(items.key, items.order, count)
    # The level to which the cover's largest items must be cut down for the cover to fit exactly.
    level, rest = 0.0, load
    for place in range(members):
        rest -= items.size[items.order[place]]
        level = (room - rest) / (place + 1)
        if place + 1 < members and level >= items.size[items.order[place + 1]]:
            break
    limit = members - 1.0
    for k in range(count):
        lifted, passed = 0, 0.0
        while lifted < members:
            passed += min(items.size[items.order[lifted]], level)
            if items.size[k] <= passed * (1 + 1e-12):
                break
            lifted += 1
        coefficient = max(lifted, 1) if items.covered[k] else lifted
        add(pool.draft, items.port[k], coefficient if items.weight[k] > 0 else -coefficient)
        limit -= 0 if items.weight[k] > 0 else coefficient
    submit(data, pool, limit)


@inner
def _flow_cover(data: SeparationData, pool: CutPool, items: _Items, i: int, sign: float, room: float) -> None:
    """Read the row as flows into and out of one node, after Van Roy and Wolsey (1986)."""
    count, switched, terms = 0, False, abs(room)
    for p in range(data.rows.start[i], data.rows.start[i + 1]):
        port, a = len(data.rows.start) - 1 + signed(data.rows.columns[p]), sign * data.rows.values[p]
        low, switch, capacity = data.lower[port], data.switch[port, 1], data.upper[port] - data.lower[port]
        if low == -np.inf:
            return
        if _is_binary(data, switch) and data.offset[port, 1] <= low and data.slope[port, 1] > 0:
            capacity, switched = data.slope[port, 1], True
        else:
            switch = port if _is_binary(data, port) else -1
        room, terms = room - a * low, terms + abs(a * low)
        items.port[count], items.switch[count], items.weight[count] = port, switch, a
        items.size[count], items.fill[count] = abs(a) * capacity, data.value[switch] if switch >= 0 else 1.0
        count += 1
    if not switched:
        return

    # Start with no inflow and every used outflow in the cover, then take the cheapest changes until it overfills.
    excess = -room
    for k in range(count):
        flow = abs(items.weight[k]) * (data.value[items.port[k]] - data.lower[items.port[k]])
        usable = flow > 1e-6 and items.size[k] < np.inf
        items.covered[k] = usable and items.weight[k] < 0
        excess -= items.size[k] if items.covered[k] else 0.0
        unused = 1 - flow / items.size[k]
        items.key[k] = (1 - items.fill[k] + 1e-3 * unused if items.weight[k] > 0 else 1 - unused) if usable else np.inf
        terms += items.size[k] if usable else 0.0
    sort_by(items.key, items.order, count)
    for place in range(count):
        k = items.order[place]
        if excess > _MARGIN * terms or items.key[k] == np.inf:
            break
        items.covered[k], excess = not items.covered[k], excess + items.size[k]
    if excess <= _MARGIN * terms:
        return

    for k in range(count):
        port, switch, a = items.port[k], items.switch[k], items.weight[k]
        if a < 0 and items.covered[k]:
            room += items.size[k]
        elif a < 0 and switch >= 0 and excess * items.fill[k] < -a * (data.value[port] - data.lower[port]) + 1e-9:
            add(pool.draft, switch, -min(excess, items.size[k]))
        elif a < 0 or items.covered[k]:
            add(pool.draft, port, a)
            room += a * data.lower[port]
            if a > 0 and switch >= 0 and items.size[k] > excess:
                add(pool.draft, switch, excess - items.size[k])
                room += excess - items.size[k]
    submit(data, pool, room)
