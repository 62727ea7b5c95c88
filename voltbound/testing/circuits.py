"""Tiny networks whose states of rest are known. Refinement would hide a machine's faults, so these have none."""

import math
import time
from typing import NamedTuple

import numpy as np

from voltbound.analog.machine import AbstractMachine
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Form, Network, Sources
from voltbound.circuits.numerics.arrays import as_csr
from voltbound.digital.engines.analog.calibration import Calibration

_INF = math.inf
_WAITS = (10.0, 100.0, 1e3, 1e3)  # time constants


class KnownCircuit(NamedTuple):
    """In shares of full scale. Ports list the rows first, and `rest` the levels and then the reactions."""

    turns: list[list[float]]
    coupling: list[list[float]]
    drive: list[float]
    lower: list[float]
    upper: list[float]
    bias: list[float]
    rest: list[float]


CIRCUITS = {
    "upper diode": KnownCircuit([], [[0]], [-0.3], [-0.8], [0.6], [0], [0.6, 0.3]),
    "lower diode": KnownCircuit([], [[0]], [0.4], [-0.5], [_INF], [0], [-0.5, -0.4]),
    "open diodes": KnownCircuit([], [[1]], [-0.3], [-0.8], [0.7], [0], [0.3, 0]),
    "bias": KnownCircuit([], [[0]], [0.1], [-0.8], [0.6], [0.4], [0.6, -0.1]),
    "coupling": KnownCircuit(
        [], [[1, 0.5], [0.5, 1]], [-0.3, 0.15], [-_INF] * 2, [_INF] * 2, [0] * 2, [0.5, -0.4, 0, 0]
    ),
    "transformer": KnownCircuit(
        [[1, -0.5]], [[1, 0], [0, 1]], [-0.8, 0], [-_INF] * 3, [0.3, _INF, _INF], [0] * 3, [0.4, 0.2, 0.4, 0, 0]
    ),
    "equality": KnownCircuit(
        [[1, 1]], [[1, 0], [0, 1]], [0, 0.2], [0.4, -_INF, -_INF], [0.4, _INF, _INF], [0] * 3, [0.3, 0.1, -0.3, 0, 0]
    ),
}


def allowed_error(hardware: Hardware) -> float:
    """What the data sheet explains, as a share of full scale."""
    parts = hardware.tolerance + hardware.leak + 2 / hardware.amplifier_gain
    errors = parts + 3 * hardware.amplifier_offset / hardware.full_scale + 2 * hardware.thermal + hardware.dac_step
    return 1e-3 + 5 * errors + 2 * hardware.reading_error


def error_at_rest(
    machine: AbstractMachine, circuit: KnownCircuit, form: Form, hardware: Hardware, seconds: float
) -> float:
    """The worst error of a signal. The circuit is first charged by half its drive, and its sources are then altered."""
    count, size = len(circuit.drive), min(hardware.span, hardware.dac_span, 1.0)
    shares = Sources(*(size * np.array(values, dtype=float) for values in circuit[2:6]))
    clamped, ohms = shares.lower == shares.upper, hardware.resistance
    diodes = np.isfinite(shares.lower) & ~clamped, np.isfinite(shares.upper) & ~clamped
    coupling = as_csr(circuit.coupling) * {"voltage": 1 / ohms, "current": ohms, "opamp": 1.0}[form]
    wiring = as_csr(np.reshape(circuit.turns, (-1, count))), coupling, *diodes, clamped
    network = Network(form, *wiring, None, ohms, hardware.capacitance, hardware.full_scale)
    machine.load(network)
    deadline = time.monotonic() + seconds
    for wanted in (shares._replace(drive=shares.drive / 2), shares):
        machine.set_sources(network.in_units(Calibration(network, hardware).fitted(wanted)))
        if wanted is not shares:
            machine.discharge()
        for wait in _WAITS:
            levels, reactions = machine.settle(wait * network.time_constant, deadline)
    signals = np.concatenate([levels / network.level_unit, reactions / network.reaction_unit])
    return float(np.abs(signals - size * np.array(circuit.rest)).max())
