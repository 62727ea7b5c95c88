"""The arrays in which the passes on nonideal hardware are computed, and the kept products of their states.

A state is a point x, the multipliers y of all ports, and their products Ax, Qx and A'y, in the program's units. The
products are linear in x and y, so states can be averaged whole, and a move costs only the columns that it touches.
They guide the passes alone: a proof is computed from scratch.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from voltbound.circuits.network import Sources
from voltbound.circuits.wiring import Wiring
from voltbound.digital.certificates.bounds import ProgramArrays
from voltbound.digital.certificates.relaxation import PrimalDual
from voltbound.numerics.arrays import Floats, Rows
from voltbound.numerics.kernels import inner, signed

# The rows of `states`. The first hold the last readings in turn; noise averages out of a ramp over several passes.
READINGS = 5
ORIGIN, BASE, TOTAL, MEAN, RESTART, DIRECTION = range(READINGS, READINGS + 6)
# The rows of `ports`, and then those of a calibration. A unit is the value that is scaled to one.
LEVEL_UNIT, REACTION_UNIT, LEVEL_SCALE, REACTION_SCALE, NORM, CALIBRATION = range(6)

_FIELDS = {
    np.float64: "span room saturated part_error uncertainty volts amperes largest_gain largest_weight "
    "gap absolute_gap feasibility stationarity cutoff known_bound constant levels reactions "
    "checked_error residual ceiling port_error node_error origin_port_error origin_node_error "
    "level_gain reaction_gain weight level_size reaction_size last_port_error last_node_error "
    "wait last_left travelled operations first_size least_size first_error last_error least_error plateau_error",
    np.int64: "head base passes epoch momentum aligned aligned_needed since_halving plateau rounded stalls "
    "unchecked unstationary",
    np.bool_: "has_bias curved frozen fixed",
}
_REGISTERS = np.dtype([(name, kind) for kind, names in _FIELDS.items() for name in names.split()], align=True)
Registers: TypeAlias = Any  # one record of those fields. Each module says what its own mean


class Workspace(NamedTuple):
    registers: Any  # an array of one record
    states: Floats
    ports: Floats
    wanted: Floats  # the four sources of a pass in shares of full scale, each in a row
    settings: Floats  # and as they are sent, with their calibration and in SI units


def workspace_for(wiring: Wiring, calibration_rows: int) -> Workspace:
    network, scaling = wiring.network, wiring.scaling
    ports = np.zeros((CALIBRATION + calibration_rows, network.ports))
    ports[LEVEL_SCALE], ports[REACTION_SCALE] = scaling.port, scaling.cost / scaling.port
    ports[LEVEL_UNIT], ports[REACTION_UNIT] = 1 / ports[LEVEL_SCALE], 1 / ports[REACTION_SCALE]
    ports[NORM] = np.concatenate(network.noise_gains[::-1])
    states = np.zeros((DIRECTION + 1, 2 * network.variables + 2 * network.ports))
    return Workspace(np.zeros(1, _REGISTERS), states, ports, *np.zeros((2, 4, network.ports)))


def sources_in(rows: Floats, variables: int) -> Sources:
    return Sources(rows[0, :variables], rows[1], rows[2], rows[3])


def point_in(state: Floats, variables: int) -> PrimalDual:
    return PrimalDual(state[:variables], state[variables : len(state) // 2])


@inner
def parts_of(state: Floats, data: ProgramArrays) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """x, y, Ax, Qx and A'y."""
    variables, half, rows = len(data.cost), len(state) // 2, len(data.multipliers)
    curvature = half + rows + variables
    return (
        state[:variables],
        state[variables:half],
        state[half : half + rows],
        state[half + rows : curvature],
        state[curvature:],
    )


@inner
def add_row(now: Registers, matrix: Rows, i: int, factor: float, to: Floats) -> None:
    first, end = signed(matrix.start[i]), signed(matrix.start[i + 1])
    now.operations += 2 * (end - first)
    if end - first == len(to):  # a full row needs no indices, and so runs on vector instructions
        values = matrix.values[first:end]
        for k in range(len(to)):
            to[k] += factor * values[k]
    else:
        for p in range(matrix.start[i], matrix.start[i + 1]):
            to[matrix.columns[p]] += factor * matrix.values[p]


@inner
def move_level(now: Registers, data: ProgramArrays, parts: Any, j: int, value: float) -> None:
    step = value - parts[0][j]
    if step:
        parts[0][j] = value
        add_row(now, data.columns, j, step, parts[2])
        add_row(now, data.quadratic, j, step, parts[3])


@inner
def move_reaction(now: Registers, data: ProgramArrays, parts: Any, i: int, value: float) -> None:
    """Change the multiplier of a row."""
    step = value - parts[1][i]
    if step:
        parts[1][i] = value
        add_row(now, data.rows, i, step, parts[4])


@inner
def refresh(now: Registers, data: ProgramArrays, state: Floats) -> None:
    """Compute a state's products from scratch."""
    x, y, activity, curvature, priced = parts_of(state, data)
    for k in range(len(state) // 2, len(state)):
        state[k] = 0.0
    for j in range(len(x)):
        if x[j]:
            add_row(now, data.columns, j, x[j], activity)
            add_row(now, data.quadratic, j, x[j], curvature)
    for i in range(len(activity)):
        if y[i]:
            add_row(now, data.rows, i, y[i], priced)


@inner
def copy(source: Floats, to: Floats) -> None:
    for k in range(len(to)):
        to[k] = source[k]


@inner
def held_level(data: ProgramArrays, port: int, level: float, multiplier: float) -> float:
    """A variable whose diode conducts is *held*: it sits on its bound. Any other stays within its bounds."""
    limit = data.upper[port] if multiplier > 0 else data.lower[port]
    return float(limit if multiplier and abs(limit) < np.inf else min(max(level, data.lower[port]), data.upper[port]))


@inner
def price_bounds(now: Registers, data: ProgramArrays, state: Floats) -> None:
    """Give each variable that is on a bound the multiplier that its reduced cost implies."""
    x, y, activity, curvature, priced = parts_of(state, data)
    rows = len(activity)
    now.operations += 4 * len(x)
    for j in range(len(x)):
        implied = -(data.cost[j] + curvature[j] + priced[j])
        y[rows + j] = implied if x[j] == (data.upper[rows + j] if implied > 0 else data.lower[rows + j]) else 0.0


@inner
def residuals(work: Workspace, data: ProgramArrays, state: Floats) -> tuple[float, float]:
    """The largest scaled residuals of complementarity at a port, and of stationarity at a node.

    In the first, reactions count by the primal weight.
    """
    now, (x, y, activity, curvature, priced) = work.registers[0], parts_of(state, data)
    rows, level_scale, reaction_scale = len(activity), work.ports[LEVEL_SCALE], work.ports[REACTION_SCALE]
    port_error = node_error = 0.0
    now.operations += 9 * len(y) + 5 * len(x)
    for p in range(len(y)):
        at = activity[p] if p < rows else x[p - rows]
        carried = -y[p] * reaction_scale[p] * now.weight
        error = min(max(carried, (at - data.upper[p]) * level_scale[p]), (at - data.lower[p]) * level_scale[p])
        port_error = max(port_error, abs(error))
    for j in range(len(x)):
        node_error = max(
            node_error, abs(data.cost[j] + curvature[j] + priced[j] + y[rows + j]) * reaction_scale[rows + j]
        )
    return port_error, node_error
