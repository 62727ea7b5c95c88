"""The poles of a circuit, linearised at one moment of its transient, and the part behind the rightmost one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs, splu

from voltbound.analog.machine import Reading
from voltbound.analog.ode.dynamics import Dynamics
from voltbound.analog.ode.opamps import OdeOpamps
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.hardware.nonideal import source_errors, with_mismatch
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Matrix
from voltbound.circuits.opamps.components import purpose
from voltbound.circuits.opamps.settings import Switchboard
from voltbound.circuits.opamps.stages import true_stages

_MOST_STATES, _SLOWEST = 700, 30  # all the poles of a circuit take cubic time, so a larger one gives only its slowest
_SHIFT = 1e-3  # those are the nearest to this point, in radians for each time constant; 0 itself may be a pole
_GROWTH_TOLERANCE = 1e-7  # a real part up to this is taken for rounding error
_AT_RAIL = 0.98  # an output beyond this share of the rail no longer follows its input


class Poles(NamedTuple):
    """Poles in radians a second, from right to left."""

    values: NDArray[np.complex128]
    complete: bool  # whether these are all of them
    stable: bool
    port: int  # where the rightmost one's mode is largest
    part: str  # in words, with {} for the name of that port


class _Linearised(NamedTuple):
    """The equations d(states)/dt = the first rows of `matrix` times the unknowns, and 0 = the other rows."""

    matrix: Matrix
    owners: list[tuple[int, str]]  # of each state: its port, and its part in words


def pole_finder(network: Network, sources: Sources, mismatch: Mismatch) -> Callable[[Reading], Poles]:
    """Return a function that gives the poles of one machine at these settings, from its true signals."""
    linearise = _opamp_circuit if network.form == "opamp" else _diode_network
    return lambda signals: _poles(linearise(network, sources, mismatch, signals), network.time_constant)


def _poles(system: _Linearised, time_constant: float) -> Poles:
    matrix, states = sparse.csc_array(system.matrix), len(system.owners)
    complete = states <= _MOST_STATES
    if complete:
        jacobian = matrix[:states, :states].toarray()
        if matrix.shape[0] > states:
            jacobian -= matrix[:states, states:] @ splu(matrix[states:, states:]).solve(
                matrix[states:, :states].toarray()
            )
        values, modes = np.linalg.eig(jacobian)
    else:
        values, modes = _nearest_to_zero(matrix, states)
    order = np.lexsort((-values.imag, -values.real))
    port, part = system.owners[int(np.abs(modes[:, order[0]]).argmax())] if len(order) else (0, "")
    stable = bool((values.real <= _GROWTH_TOLERANCE).all())
    return Poles(values[order].astype(complex) / time_constant, complete, stable, port, part)


def _nearest_to_zero(matrix: Matrix, states: int) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """Arnoldi's method on the inverse of the shifted equations."""
    size = matrix.shape[0]
    factors = splu(sparse.csc_array(matrix - _SHIFT * sparse.diags_array(1.0 * (np.arange(size) < states))))
    inverse = LinearOperator(
        (states, states), lambda x: factors.solve(np.append(x, np.zeros(size - states)))[:states], dtype=float
    )
    try:
        values, modes = eigs(inverse, _SLOWEST, v0=np.cos(np.arange(states)), tol=1e-8, maxiter=100)
    except ArpackNoConvergence as partly:  # many poles can be equally slow
        values, modes = partly.eigenvalues, partly.eigenvectors
    except ArpackError:
        values, modes = np.zeros(0), np.zeros((states, 0))
    return _SHIFT + 1 / values, modes


def _diode_network(network: Network, sources: Sources, mismatch: Mismatch, signals: Reading) -> _Linearised:
    dynamics = Dynamics(with_mismatch(network, mismatch), source_errors(network, mismatch).applied(sources))
    store, other = ("capacitor", "inductor")[:: 1 if network.form == "voltage" else -1]
    owners = [(port, f"{store} of {{}}") for port in range(network.rows, network.ports)]
    owners += [(port, f"{other} at the limits of {{}}") for port in range(network.ports)]
    owners += [(row, "amplifier of {}") for row in range(network.rows)]
    exists = np.concatenate([np.ones(network.variables, dtype=bool), network.wired, network.wired[: network.rows]])
    kept = np.flatnonzero(exists[: dynamics.size])
    return _Linearised(dynamics.jacobian(0.0, dynamics.at_rest(signals))[kept][:, kept], [owners[k] for k in kept])


def _opamp_circuit(network: Network, sources: Sources, mismatch: Mismatch, signals: Reading) -> _Linearised:
    """The unknowns of a stage are its pole, its charge, its summing node, its output and its feedback current."""
    stages, simulator = true_stages(network, mismatch), OdeOpamps()
    simulator.load(network, stages, switchboard := Switchboard(network, stages), mismatch.hardware)
    circuit, count = simulator.circuit(switchboard.settings(sources)), len(stages)
    amplifier, rectifies, charged = circuit.amplifier, circuit.swing != 0, circuit.capacitance > 0
    inputs = sparse.csr_array((circuit.inputs.values, circuit.inputs.columns, circuit.inputs.start), (count, count))
    outputs = simulator.probes.T @ np.concatenate(signals) / network.full_scale**2 * circuit.live
    outputs[rectifies & (outputs * circuit.swing < 0)] = 0.0  # the reaction is that of the port's other limit
    outputs[circuit.inverts] = -(inputs @ outputs * circuit.feedback)[circuit.inverts]
    # At rest one diode of a rectifier carries the load's current, or else the other carries the inputs'.
    forward, clamped = circuit.swing * outputs * circuit.load, circuit.swing * (inputs @ outputs + circuit.reference)
    output_diode = (np.where(forward > clamped, forward, 0.0) + amplifier.saturation) / amplifier.thermal
    clamp_diode = np.where(rectifies & (forward <= clamped), clamped, 0.0) / amplifier.thermal
    railed, capacitance = np.abs(outputs) >= _AT_RAIL * amplifier.rail, np.where(charged, circuit.capacitance, 1.0)
    driven, diagonal, one = np.where(rectifies, output_diode, 1.0), sparse.diags_array, sparse.eye_array(count)
    decay = amplifier.bandwidth * np.where(railed, 1.0, 1 / amplifier.gain)
    blocks = [
        [diagonal(-decay), None, diagonal(-amplifier.bandwidth * ~railed), None, None],
        [None, diagonal(-circuit.leak / capacitance), None, None, diagonal(1 / capacitance)],
        [diagonal(clamp_diode), None, diagonal(-circuit.conductance - clamp_diode), inputs, one],
        [None, -one, -one, one, diagonal(-circuit.feedback)],
        [diagonal(driven), None, None, diagonal(-driven - rectifies * circuit.load), diagonal(-1.0 * rectifies)],
    ]
    kept = np.flatnonzero(np.concatenate([circuit.live, circuit.live & charged, *[circuit.live] * 3]))
    owners = [(stages[k % count].port, purpose(stages[k % count], "{}")) for k in kept[kept < 2 * count]]
    return _Linearised(sparse.block_array(blocks, format="csr")[kept][:, kept], owners)
