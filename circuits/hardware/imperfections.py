"""Every imperfection of a circuit's parts, each as a rewrite from one circuit to another.

A rewrite sees only kinds of element, so it acts on every family that has them. To add one, write it here or in
`amplifiers.py`, and list it in `REWRITES`.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from voltbound.circuits.circuit import Circuit, Tones
from voltbound.circuits.elements import GROUND, Parts
from voltbound.circuits.hardware.amplifiers import with_amplifier_limits, with_input_errors
from voltbound.circuits.hardware.conductances import is_rounded, nominal, stock_ohms
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch, Place
from voltbound.numerics.arrays import Floats, sums_by

_BOLTZMANN = 1.380649e-23
# Noise is a tone in each of these bands, in radians for each time constant. The integrators remove what is faster.
BANDS = 6
_BAND_EDGES = np.logspace(-2, 1, BANDS + 1)


def with_stock_values(circuit: Circuit, hardware: Hardware) -> Circuit:
    """The values that are ordered or programmed: coefficients on a crossbar's levels, and resistors of a series."""

    def ordered(parts: Parts) -> Parts:
        if cells := parts.cells:
            return _scaled(
                parts, nominal(cells.matrix, hardware).data[cells.entries] / cells.matrix.data[cells.entries]
            )
        is_resistor = parts.kind == "resistor" and parts.key
        return replace(parts, values=stock_ohms(parts.values, hardware)) if is_resistor else parts

    return circuit.rewritten(map(ordered, circuit.parts)) if is_rounded(hardware) else circuit


def with_cell_errors(circuit: Circuit, mismatch: Mismatch) -> Circuit:
    """What programming, faults and the wires make of each cell of a crossbar."""

    def written(parts: Parts) -> Parts:
        if not (cells := parts.cells):
            return parts
        wanted, found = nominal(cells.matrix, mismatch.hardware), mismatch.cells(cells.kind, cells.matrix)
        return _scaled(parts, found.data[cells.entries] / wanted.data[cells.entries])

    hardware = mismatch.hardware
    erring = hardware.programming_error or hardware.wire_resistance or hardware.stuck_off or hardware.stuck_on
    return circuit.rewritten(map(written, circuit.parts)) if erring else circuit


def with_diodes(circuit: Circuit, mismatch: Mismatch) -> Circuit:
    """The forward voltage and the law of the data sheet's diodes."""
    hardware = mismatch.hardware
    drop, thermal = hardware.drop * hardware.full_scale, hardware.thermal * hardware.full_scale
    return circuit.rewritten(
        replace(parts, values=np.full(len(parts), drop), thermal=thermal) if parts.kind == "diode" else parts
        for parts in circuit.parts
    )


def with_tolerances(circuit: Circuit, mismatch: Mismatch) -> Circuit:
    """Each part's own error, at the hardware's temperature and age."""

    def true(parts: Parts) -> Parts:
        if not (key := parts.key) or parts.kind == "op-amp":
            return parts
        if parts.model and parts.kind == "subcircuit":
            rows = [mismatch.factors(key.kind, *key.places, place) for place in parts.model(1.0).places]
            return replace(parts, factors=np.reshape(rows, (-1, len(parts))))
        factors = mismatch.factors(key.kind, *key.places)
        return replace(parts, values=parts.values * factors if key.power > 0 else parts.values / factors)

    return circuit.rewritten(map(true, circuit.parts)) if mismatch.hardware.part_error else circuit


def places_of(circuit: Circuit, parts: Parts) -> list[Place]:
    return [
        Place(parts.kind, parts.role, circuit.stage_names[stage], tuple(circuit.net_names[net] for net in nets))
        for stage, nets in zip(parts.stage.tolist(), parts.pins.T.tolist(), strict=True)
    ]


def with_adjustments(circuit: Circuit, mismatch: Mismatch) -> Circuit:
    """The factors that the user gave to single parts."""
    if not (factors := dict(mismatch.adjusted)):
        return circuit
    return circuit.rewritten(
        replace(parts, values=parts.values * [factors.get(place, 1.0) for place in places_of(circuit, parts)])
        for parts in circuit.parts
    )


def with_equality_errors(circuit: Circuit, mismatch: Mismatch) -> Circuit:
    """An exact family's equality is two limits. Where their errors would make sharp ones cross, it holds their mean."""
    network, hardware, result = circuit.network, mismatch.hardware, circuit.rewritten(circuit.parts)
    yields = hardware.thermal and network.family.diode_drop == "limit"
    if network.family.exact and hardware.part_error and not yields and network.clamped.any():
        lower, upper = (mismatch.factors(side, network.places[network.clamped]) for side in ("lower", "upper"))
        result.gains, mean = np.ones((2, network.variables + 3 * network.ports)), (1 + lower / upper) / 2
        result.gains[:, circuit.channels.upper[network.clamped]] = np.minimum(mean, 1), np.maximum(mean, 1)
    return result


def with_thermal_noise(circuit: Circuit, mismatch: Mismatch) -> Circuit:
    """A current across each real conductance. Those between the same two nets share one, and a driven net is ground."""
    real = [p for p in circuit.parts if p.kind in ("resistor", "vccs") and (p.key or p.cells)]
    if not (mismatch.hardware.noise_temperature and real):
        return circuit
    free, noisy = np.arange(len(circuit.net_names)), circuit.rewritten(circuit.parts)
    for parts in circuit.parts:
        if parts.kind == "op-amp":
            free[parts.pins[2]] = GROUND
        elif parts.kind in ("voltage source", "vcvs", "ccvs") and not parts.parasitic:  # an ammeter takes the noise
            free[parts.pins[0, parts.pins[1] == GROUND]] = GROUND
    for parts in real:
        siemens = 1 / parts.values if parts.kind == "resistor" else np.abs(parts.values)
        # One that comes from a stage which can be switched out keeps a source of its own.
        gate = circuit.gates_of(parts).max(axis=0)
        keys, group = np.unique(np.vstack([parts.stage, gate, *free[parts.pins[:2]]]), axis=1, return_inverse=True)
        density = np.sqrt(4 * _BOLTZMANN * mismatch.hardware.noise_temperature * sums_by(group, siemens, keys.shape[1]))
        stage, gate, *pins = keys[:, kept := keys[2] != keys[3]]
        more = {"gate": gate, "noise": True, "parasitic": True, "stem": "thermal"}
        noisy.add("current source", "thermal noise", stage, pins, density[kept], **more)
    return noisy


REWRITES: tuple[Callable[[Circuit, Mismatch], Circuit], ...] = (
    with_cell_errors,
    with_diodes,
    with_tolerances,
    with_adjustments,
    with_equality_errors,
    with_thermal_noise,
    with_input_errors,
    with_amplifier_limits,
)


def realised(circuit: Circuit, mismatch: Mismatch) -> Circuit:
    """The circuit as it is in one particular machine."""
    circuit = with_stock_values(circuit.rewritten(circuit.parts), mismatch.hardware)
    if not mismatch.hardware.ideal:
        circuit.off_level = mismatch.hardware.off_level
    for rewrite in REWRITES:
        circuit = rewrite(circuit, mismatch)
    first = 0
    for k, parts in enumerate(circuit.parts):
        if parts.noise:
            circuit.parts[k], first = replace(parts, channel=first + np.arange(len(parts))), first + len(parts)
    return circuit


def tones_of(circuit: Circuit, seed: int, run: int) -> Tones | None:
    """The noise of one run, which has the right power in each band. Both simulators take the same."""
    if not (sources := sum(len(parts) for parts in circuit.parts if parts.noise)):
        return None
    edges, random = _BAND_EDGES / (2 * math.pi * circuit.network.time_constant), np.random.default_rng([seed, run])
    shape = sources, BANDS
    return Tones(
        np.sqrt(2 * np.diff(edges)) * random.choice([-1, 1], shape), random.uniform(edges[:-1], edges[1:], shape)
    )


def _scaled(parts: Parts, ratios: Floats) -> Parts:
    """Multiply the coefficients that these parts stand for."""
    return replace(parts, values=parts.values / ratios if parts.kind == "resistor" else parts.values * ratios)
