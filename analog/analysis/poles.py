"""The poles of a circuit, from its nodal equations as they were last linearised.

With the conductances G and the stores C, a pole s makes G + sC singular. So 1 / (shift - s) is an eigenvalue of the map
that takes the stores' voltages through one backward-Euler step of the length 1 / shift.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs, splu

from voltbound.analog.machine import Simulator
from voltbound.analog.ode.nodal.branches import FROM, TO, VALUE
from voltbound.analog.ode.nodal.simulator import NodalSimulator
from voltbound.analog.ode.nodal.steps import ACCEPTED, SLOPE
from voltbound.circuits.circuit import Circuit
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.numerics.arrays import Floats
from voltbound.numerics.checkpoints import checkpoint

_MOST_STATES, _SLOWEST = 700, 30  # all the poles of a circuit take cubic time, so a larger one gives only its slowest
_SHIFT = 1e-3  # those are the nearest to this point, in radians for each time constant; 0 itself may be a pole
_FASTEST = 1e9  # a faster pole is that of a store which a source holds
_GROWTH_TOLERANCE = 1e-7  # a real part up to this is taken for rounding error
# The test of stability takes this many states, of which this many may be coupled by more than this.
_MOST_TESTED, _MOST_COUPLED, _NEGLIGIBLE = 3000, 400, 1e-7


class Poles(NamedTuple):
    """Poles in radians a second, from right to left."""

    values: NDArray[np.complex128]
    complete: bool  # whether these are all of them
    stable: bool
    port: int  # where the rightmost one's mode is largest
    part: str  # in words, with {} for the name of that port


def nodal_twin(simulator: Simulator, circuit: Circuit, hardware: Hardware) -> NodalSimulator:
    """This simulator if it has nodal equations to show, or else one that has, with the same circuit."""
    if isinstance(simulator, NodalSimulator):
        return simulator
    twin = NodalSimulator()
    twin.load(circuit, hardware, np.zeros(1, dtype=np.int64))
    return twin


def poles_of(nodal: NodalSimulator) -> Poles:
    states, step = int(nodal.active.ends[0]), _step_map(nodal, _SHIFT)
    if complete := states <= _MOST_STATES:
        inverses, modes = np.linalg.eig(step(np.eye(states)))
    else:
        try:
            operator = LinearOperator((states, states), step, dtype=float)
            inverses, modes = eigs(operator, _SLOWEST, v0=np.cos(np.arange(states)), tol=1e-8, maxiter=100)
        except ArpackNoConvergence as partly:  # many poles can be equally slow
            inverses, modes = partly.eigenvalues, partly.eigenvectors
        except ArpackError:
            inverses, modes = np.zeros(0), np.zeros((states, 0))
    finite = np.abs(inverses) > 1 / _FASTEST
    values, modes = _SHIFT - 1 / inverses[finite].astype(complex), modes[:, finite]
    order = np.lexsort((-values.imag, -values.real))
    port, part = _owner(nodal, np.abs(modes[:, order[0]])) if len(order) else (0, "")
    stable = bool((values.real <= _GROWTH_TOLERANCE).all())
    return Poles(values[order] / nodal.circuit.network.time_constant, complete, stable, port, part)


def is_stable(nodal: NodalSimulator) -> bool:
    """Whether no pole has a positive real part. A circuit that is too large to test counts as unstable."""
    if (states := int(nodal.active.ends[0])) > _MOST_TESTED:
        return False
    step = _step_map(nodal, 1.0)(np.eye(states))
    # Each strongly connected part has poles of its own, and a port whose diodes are off is one by itself.
    part = connected_components(sparse.csr_array(np.abs(step) > _NEGLIGIBLE), connection="strong")[1]
    sizes = np.bincount(part)
    if sizes.max() > _MOST_COUPLED:
        return False
    inverses = [step.diagonal()[sizes[part] == 1]]
    for k in np.flatnonzero(sizes > 1):
        checkpoint()
        inverses.append(np.linalg.eigvals(step[np.ix_(part == k, part == k)]))
    found = np.concatenate(inverses)
    return bool((1 - (1 / found[np.abs(found) > 1 / _FASTEST]).real <= _GROWTH_TOLERANCE).all())


def _step_map(nodal: NodalSimulator, shift: float) -> Callable[[Floats], Floats]:
    """The map from the stores' voltages to those that their charges give through G + shift C."""
    equations, active, size = nodal.equations, nodal.active, nodal.equations.size
    (start, columns, weights), stores = active.stamps.rows, active.listed[: active.ends[0]]
    multipliers, end = np.concatenate([[1.0, shift], nodal.state.points[ACCEPTED + SLOPE]]), start[size]
    entries = weights[:end] * multipliers[active.stamps.multiplier[:end]]
    matrix = sparse.csr_array((entries, columns[:end], start[: size + 1]), (size, size), copy=True)
    factors = splu(sparse.csc_array(matrix + sparse.diags_array(1.0 * ~active.used[:size])))
    (start, columns, weights), count = active.controls, len(stores)
    voltages = sparse.csr_array((weights[: start[count]], columns[: start[count]], start[: count + 1]), (count, size))
    rows, farads = (
        equations.equation[equations.branches.nets[stores][:, [FROM, TO]]],
        equations.branches.numbers[stores, VALUE],
    )
    places = rows.ravel(), np.repeat(np.arange(count), 2)
    charges = sparse.csr_array((np.outer(farads, [1, -1]).ravel(), places), (size + 1, count))[:size]
    return lambda stored: voltages @ factors.solve(charges @ stored)


def _owner(nodal: NodalSimulator, sizes: Floats) -> tuple[int, str]:
    """The port and the part of the store that holds most of a mode's energy."""
    circuit, stores = nodal.circuit, nodal.active.listed[: nodal.active.ends[0]]
    branch = stores[(sizes**2 * nodal.equations.branches.numbers[stores, VALUE]).argmax()]
    table = int(np.searchsorted(nodal.lowered.first_branch, branch, "right")) - 1
    parts = circuit.parts[table]
    stage = parts.stage[branch - nodal.lowered.first_branch[table]]
    return int(
        circuit.stage_port[stage]
    ), f"{parts.role} of {{}}" if circuit.network.family.exact else circuit.purposes[stage]
