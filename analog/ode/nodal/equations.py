"""The nodal equations of a circuit: Kirchhoff's current law at each net that no source drives.

A driven net's voltage is written in terms of the others, and its currents join those of the net that it is tied to.
So there is no unknown for a source's current unless it is sensed, and every equation has its own diagonal entry.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltbound.analog.ode.linear.lu import Stamps
from voltbound.analog.ode.linear.order import elimination_order
from voltbound.analog.ode.nodal.branches import (
    FROM,
    GATE,
    LAW,
    LINEAR,
    MINUS,
    PLUS,
    STAGE_GATE,
    STORE,
    TO,
    VALUE,
    Branches,
    Lowered,
    Ties,
)
from voltbound.circuits.circuit import ALWAYS
from voltbound.circuits.elements import GROUND
from voltbound.numerics.arrays import Floats, Indices, Mask, Rows
from voltbound.numerics.kernels import inner, kernel, signed

_MOST_TERMS = 8  # of one net's voltage, and the most ties that it may pass through
# The multipliers of the stamps: one, the reciprocal of the step, and then the conductance of each nonlinear branch.
ONE, PER_STEP, OWN = range(3)


class Equations(NamedTuple):
    """The branches, and where each net stands in a vector of the unknowns, a spare entry, and then the settings."""

    branches: Branches
    voltages: Rows  # of the nets, from that vector
    equation: NDArray[np.uint32]  # that each net's currents go into; the spare entry if there is none
    gate: NDArray[np.int32]  # of each net
    size: int  # the number of unknowns


class Active(NamedTuple):
    """The branches that are switched in, and their stamps."""

    live: Mask  # by branch
    used: Mask  # by unknown
    stamps: Stamps
    listed: NDArray[
        np.uint32
    ]  # the stores, then the nonlinear branches, and then the linear ones that a setting drives
    ends: Indices  # of those three lists
    controls: Rows  # the voltage that controls each listed branch, without the settings' share


def equations_of(lowered: Lowered, gates: Indices) -> tuple[Equations, Active]:
    """Number the unknowns in their order of elimination. `gates` are those of the circuit's own nets."""
    nets, ties = lowered.nets, lowered.ties
    tie = np.full(nets, -1)
    tie[ties.driven] = np.arange(len(ties.driven))
    if len(ties.driven) > (tie >= 0).sum():
        raise ValueError("two voltage sources drive the same net")
    free = tie < 0
    free[GROUND], free[lowered.one : lowered.settings_end] = False, False
    size = int(free.sum())
    column = np.where(free, np.cumsum(free) - 1, size)
    column[lowered.one : lowered.settings_end] = size + 1 + np.arange(lowered.settings_end - lowered.one)
    equation = np.minimum(column, size).astype(np.uint32)
    for driven, own in lowered.sensed:
        equation[driven] = equation[own]
    voltages = Rows(
        np.zeros(nets + 1, np.uint32), np.empty(_MOST_TERMS * nets, np.uint32), np.empty(_MOST_TERMS * nets)
    )
    if not _substitute(
        ties, tie, column, size, voltages, equation, np.empty(4 * _MOST_TERMS, np.int64), np.empty(4 * _MOST_TERMS)
    ):
        raise ValueError("the voltage sources form a loop, or too long a chain")
    voltages = Rows(voltages.start, voltages.columns[: voltages.start[-1]], voltages.values[: voltages.start[-1]])
    gate = np.concatenate([gates, np.full(nets - len(gates), ALWAYS)]).astype(np.int32)
    equations = Equations(lowered.branches, voltages, equation, gate, size)
    active = _room_for(equations)
    activate(equations, np.ones(0, dtype=bool), active)
    place = np.arange(size + 1 + lowered.settings_end - lowered.one, dtype=np.uint32)
    place[elimination_order(active.stamps.rows._replace(start=active.stamps.rows.start[: size + 1]))] = np.arange(size)
    voltages.columns[:], equation[:] = place[voltages.columns], place[equation]
    return equations, active


def _room_for(equations: Equations) -> Active:
    nets, lengths = equations.branches.nets, np.diff(equations.voltages.start)
    terms = lengths[nets[:, PLUS]] + lengths[nets[:, MINUS]]
    rows = (equations.equation[nets[:, :PLUS]] < equations.size).sum(axis=1)
    entries, controls = int(terms @ rows), int(terms.sum())
    matrix = Rows(np.zeros(equations.size + 3, np.uint32), np.empty(entries, np.uint32), np.empty(entries))
    return Active(
        live=np.empty(len(nets), dtype=bool),
        used=np.empty(equations.size + 1, dtype=bool),
        stamps=Stamps(matrix, np.empty(entries, np.uint32)),
        listed=np.empty(len(nets), np.uint32),
        ends=np.zeros(3, dtype=np.int64),
        controls=Rows(np.zeros(len(nets) + 1, np.uint32), np.empty(controls, np.uint32), np.empty(controls)),
    )


@kernel
def _substitute(
    ties: Ties,
    tie: Indices,
    column: Indices,
    size: int,
    voltages: Rows,
    equation: NDArray[np.uint32],
    stack: Indices,
    weights: Floats,
) -> bool:
    """Follow the ties from each net to those that are free, and from its equation to the one that it joins."""
    end = 0
    for net in range(len(tie)):
        stack[0], weights[0], depth, joined = net, 1.0, 1, net
        for _ in range(3 * _MOST_TERMS):
            if not depth or depth + 2 > len(stack) or end == len(voltages.values):
                break
            depth -= 1
            top, weight, k = stack[depth], weights[depth], tie[stack[depth]]
            if k >= 0:
                stack[depth], stack[depth + 1], stack[depth + 2] = ties.base[k], ties.plus[k], ties.minus[k]
                weights[depth + 1], weights[depth + 2], depth = weight * ties.gain[k], -weight * ties.gain[k], depth + 3
            elif top != GROUND and weight != 0:
                voltages.columns[end], voltages.values[end], end = column[top], weight, end + 1
        if depth:
            return False
        for _ in range(_MOST_TERMS):
            joined = ties.base[tie[joined]] if tie[joined] >= 0 and equation[joined] == size else joined
        voltages.start[net + 1], equation[net] = end, equation[joined]
    return True


@kernel
def activate(equations: Equations, on: Mask, active: Active) -> None:
    """Stamp the branches that these gates leave in the circuit, or all if there are no gates.

    An unknown is `used` only if one of them gives it a diagonal entry.
    """
    nets, (first, columns, weights), size = equations.branches.nets, equations.voltages, equations.size
    (start, stamped, entries), used = active.stamps.rows, active.used
    for i in range(size + 1):
        used[i], start[i + 2] = False, 0
    for k in range(len(nets)):
        live = not len(on) or (on[nets[k, GATE]] and on[nets[k, STAGE_GATE]])
        for pin in range(LAW if len(on) else 0):
            live &= on[equations.gate[nets[k, pin]]]
        active.live[k] = live
        for net in (nets[k, PLUS], nets[k, MINUS]):
            for p in range(first[net], first[net + 1] if live else first[net]):
                j = columns[p]
                if j < size and (j == equations.equation[nets[k, FROM]] or j == equations.equation[nets[k, TO]]):
                    used[j] = True
    _list_branches(equations, active, used)
    for filling in (False, True):
        nonlinear = 0
        for k in range(len(nets)):
            if not active.live[k]:
                continue
            law, nonlinear = nets[k, LAW], nonlinear + (nets[k, LAW] > STORE)
            value = equations.branches.numbers[k, VALUE] if law <= STORE else 1.0
            multiplier = ONE if law == LINEAR else PER_STEP if law == STORE else OWN + nonlinear - 1
            for corner in range(4):
                i, net = equations.equation[nets[k, FROM + corner // 2]], nets[k, PLUS + corner % 2]
                for p in range(first[net], first[net + 1] if used[i] else first[net]):
                    if columns[p] < size and used[columns[p]] and not filling:
                        start[i + 2] += 1
                    elif columns[p] < size and used[columns[p]]:
                        q, start[i + 1] = start[i + 1], start[i + 1] + 1
                        stamped[q], active.stamps.multiplier[q] = columns[p], multiplier
                        entries[q] = value * weights[p] * (-1 if corner == 1 or corner == 2 else 1)
        for i in range(2, size + 2 if not filling else 0):
            start[1], start[i] = 0, start[i] + start[i - 1] * (i > 2)


@inner
def _list_branches(equations: Equations, active: Active, used: Mask) -> None:
    nets, (first, columns, weights), controls = equations.branches.nets, equations.voltages, active.controls
    count = end = 0
    for group in range(3):
        for k in range(len(nets)):
            law = nets[k, LAW]
            if not active.live[k] or group != (0 if law == STORE else 2 if law == LINEAR else 1):
                continue
            driven = False
            for pin in (PLUS, MINUS):
                for p in range(first[nets[k, pin]], first[nets[k, pin] + 1]):
                    driven |= columns[p] > equations.size
                    if law != LINEAR and columns[p] < equations.size and used[columns[p]]:
                        controls.columns[end], controls.values[end] = (
                            columns[p],
                            weights[p] if pin == PLUS else -weights[p],
                        )
                        end += 1
            if law != LINEAR or driven:
                active.listed[count], count = k, count + 1
                controls.start[count] = end
        active.ends[group] = count


@inner
def voltage(equations: Equations, net: int, vector: Floats, least: int) -> float:
    """The voltage of a net, from the entries of the vector from `least` on."""
    (first, columns, weights), total = equations.voltages, 0.0
    for p in range(first[net], first[net + 1]):
        total += weights[p] * vector[columns[p]] if signed(columns[p]) >= least else 0.0
    return total
