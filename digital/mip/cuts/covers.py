"""Cover inequalities from single rows: lifted knapsack covers, and generalised flow covers."""

from typing import NamedTuple

import numpy as np

from voltbound.digital.mip.cuts.workspace import CutPool, SeparationData, add, sort_by, submit
from voltbound.digital.tolerances import COVER_LIFTING_MARGIN, COVER_MARGIN, ROUNDING
from voltbound.numerics.arrays import Floats, Indices, Mask
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.kernels import inner, kernel, signed

_LEAST_USE = 1e-6  # an item or a flow below this at the point counts as unused
_TIE_BREAK = 1e-9  # settles ties: toward small items in a knapsack cover, and toward the binary for an outflow
_UNUSED_PENALTY = 1e-3  # among inflows with equal binaries, those nearest their capacity enter the cover first


class _Items(NamedTuple):
    """Work arrays with one entry for each term of a row."""

    port: Indices
    switch: Indices  # the binary that turns a flow on; -1 if it is always on
    weight: Floats  # the row's coefficient
    size: Floats  # the term's capacity
    fill: Floats  # the value of its binary at the point
    key: Floats  # to sort by
    order: Indices  # the items by rising key
    in_cover: Mask


def separate_covers(data: SeparationData, pool: CutPool, rows: int) -> None:
    """Add to the pool the cover cuts from both sides of each of the first `rows` rows."""
    longest = int(np.diff(data.rows.start).max(initial=0)) + 1
    items = _Items(
        port=np.zeros(longest, dtype=np.int64),
        switch=np.zeros(longest, dtype=np.int64),
        weight=np.zeros(longest),
        size=np.zeros(longest),
        fill=np.zeros(longest),
        key=np.zeros(longest),
        order=np.zeros(longest, dtype=np.int64),
        in_cover=np.zeros(longest, dtype=bool),
    )
    _separate(data, pool, items, rows)


@kernel
def _separate(data: SeparationData, pool: CutPool, items: _Items, rows: int) -> None:
    spent = 0.0
    for i in range(rows):
        spent = paced(spent + float(data.rows.start[i + 1] - data.rows.start[i]) ** 2)  # lifting is quadratic
        for sign in (1.0, -1.0):
            limit = data.upper[i] if sign > 0 else -data.lower[i]
            if limit < np.inf:
                _knapsack_cover(data, pool, items, i, sign, limit)
                _flow_cover(data, pool, items, i, sign, limit)


@inner
def _is_binary(data: SeparationData, port: int) -> bool:
    return bool(port >= 0 and data.integer[port] and data.lower[port] == 0 and data.upper[port] == 1)


@inner
def _knapsack_cover(data: SeparationData, pool: CutPool, items: _Items, i: int, sign: float, rhs: float) -> None:
    """Find a minimal cover of sign * row i <= rhs greedily, and lift it as in Letchford and Souli (2019)."""
    count, terms = 0, abs(rhs)
    for p in range(data.rows.start[i], data.rows.start[i + 1]):
        port, a = len(data.rows.start) - 1 + signed(data.rows.columns[p]), sign * data.rows.values[p]
        least = min(a * data.lower[port], a * data.upper[port])
        rhs, terms = rhs - least, terms + abs(least)
        if _is_binary(data, port):
            fill = data.value[port] if a > 0 else 1 - data.value[port]
            items.port[count], items.weight[count], items.size[count] = port, a, abs(a)
            items.key[count], items.in_cover[count] = (
                (1 - fill - _TIE_BREAK) / abs(a) if fill > _LEAST_USE else np.inf,
                False,
            )
            count += 1
    if not 0 < rhs < np.inf:
        return
    rhs += COVER_MARGIN * terms
    sort_by(items.key, items.order, count)
    load, members = 0.0, 0
    while members < count and load <= rhs:
        load += items.size[items.order[members]]
        items.in_cover[items.order[members]] = True
        members += 1
    if load <= rhs:
        return
    for place in range(members - 1, -1, -1):  # make the cover minimal
        if load - items.size[items.order[place]] > rhs:
            load -= items.size[items.order[place]]
            items.in_cover[items.order[place]] = False
            members -= 1

    for k in range(count):
        items.key[k] = -items.size[k] if items.in_cover[k] else np.inf
    sort_by(items.key, items.order, count)
    # The level to which the cover's largest items must be cut down for the cover to fit exactly.
    level, rest = 0.0, load
    for place in range(members):
        rest -= items.size[items.order[place]]
        level = (rhs - rest) / (place + 1)
        if place + 1 < members and level >= items.size[items.order[place + 1]]:
            break
    limit = members - 1.0
    for k in range(count):
        lifted, passed = 0, 0.0
        while lifted < members:
            passed += min(items.size[items.order[lifted]], level)
            if items.size[k] <= passed * (1 + COVER_LIFTING_MARGIN):
                break
            lifted += 1
        coefficient = max(lifted, 1) if items.in_cover[k] else lifted
        add(pool.draft, items.port[k], coefficient if items.weight[k] > 0 else -coefficient)
        limit -= 0 if items.weight[k] > 0 else coefficient
    submit(data, pool, limit)


@inner
def _flow_cover(data: SeparationData, pool: CutPool, items: _Items, i: int, sign: float, rhs: float) -> None:
    """Read sign * row i <= rhs as a single-node flow set, and find a flow cover as in Van Roy and Wolsey (1986)."""
    count, has_variable_bound, terms = 0, False, abs(rhs)
    for p in range(data.rows.start[i], data.rows.start[i + 1]):
        port, a = len(data.rows.start) - 1 + signed(data.rows.columns[p]), sign * data.rows.values[p]
        low, switch, capacity = data.lower[port], data.switch[port, 1], data.upper[port] - data.lower[port]
        if low == -np.inf:
            return
        if _is_binary(data, switch) and data.offset[port, 1] <= low and data.slope[port, 1] > 0:
            capacity, has_variable_bound = data.slope[port, 1], True
        else:
            switch = port if _is_binary(data, port) else -1
        rhs, terms = rhs - a * low, terms + abs(a * low)
        items.port[count], items.switch[count], items.weight[count] = port, switch, a
        items.size[count], items.fill[count] = abs(a) * capacity, data.value[switch] if switch >= 0 else 1.0
        count += 1
    if not has_variable_bound:
        return

    # Start with no inflow and every used outflow in the cover, then take the cheapest changes until there is excess.
    excess = -rhs
    for k in range(count):
        flow = abs(items.weight[k]) * (data.value[items.port[k]] - data.lower[items.port[k]])
        usable = flow > _LEAST_USE and items.size[k] < np.inf
        items.in_cover[k] = usable and items.weight[k] < 0
        excess -= items.size[k] if items.in_cover[k] else 0.0
        unused = 1 - flow / items.size[k]
        items.key[k] = (
            (1 - items.fill[k] + _UNUSED_PENALTY * unused if items.weight[k] > 0 else 1 - unused) if usable else np.inf
        )
        terms += items.size[k] if usable else 0.0
    sort_by(items.key, items.order, count)
    for place in range(count):
        k = items.order[place]
        if excess > COVER_MARGIN * terms or items.key[k] == np.inf:
            break
        items.in_cover[k], excess = not items.in_cover[k], excess + items.size[k]
    if excess <= COVER_MARGIN * terms:
        return

    for k in range(count):
        port, switch, a = items.port[k], items.switch[k], items.weight[k]
        if a < 0 and items.in_cover[k]:
            rhs += items.size[k]
        elif a < 0 and switch >= 0 and excess * items.fill[k] < -a * (data.value[port] - data.lower[port]) + _TIE_BREAK:
            add(pool.draft, switch, -min(excess, items.size[k]))
        elif a < 0 or items.in_cover[k]:
            add(pool.draft, port, a)
            rhs += a * data.lower[port]
            if a > 0 and switch >= 0 and items.size[k] > excess:
                add(pool.draft, switch, excess - items.size[k])
                rhs += excess - items.size[k]
    submit(data, pool, rhs + ROUNDING * terms * count)  # each coefficient carries the error of the excess
