"""Tiny networks with known steady states. They are read without refinement, which would hide a machine's faults."""

import math
import time
from typing import NamedTuple

import numpy as np

from voltbound.analog.machine import AbstractMachine
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import FamilyTraits, Network, Sources
from voltbound.digital.engines.analog.calibration import Calibration
from voltbound.numerics.arrays import as_csr

_INF = math.inf
_WAITS = (10.0, 100.0, 1e3, 1e3)  # time constants before each reading; only the last reading counts
_BASE_ERROR = 1e-3  # the share of full scale that even an ideal machine may be off by
# A signal depends on several parts, so their errors count this many times.
_PART_ERROR_FACTOR = 5
_OFFSET_GAIN = 3  # allows for the noise gain, by which an amplifier multiplies its input offset


class KnownCircuit(NamedTuple):
    """A network, its sources and its steady state, in shares of full scale. Fields are as in Network and Sources."""

    turns: list[list[float]]
    coupling: list[list[float]]
    drive: list[float]
    lower: list[float]
    upper: list[float]
    bias: list[float]
    steady_state: list[float]  # the levels, then the reactions of the rows and of the variables' bounds


CIRCUITS = {
    "upper diode": KnownCircuit(
        turns=[], coupling=[[0]], drive=[-0.3], lower=[-0.8], upper=[0.6], bias=[0], steady_state=[0.6, 0.3]
    ),
    "lower diode": KnownCircuit(
        turns=[], coupling=[[0]], drive=[0.4], lower=[-0.5], upper=[_INF], bias=[0], steady_state=[-0.5, -0.4]
    ),
    "open diodes": KnownCircuit(
        turns=[], coupling=[[1]], drive=[-0.3], lower=[-0.8], upper=[0.7], bias=[0], steady_state=[0.3, 0]
    ),
    "bias": KnownCircuit(
        turns=[], coupling=[[0]], drive=[0.1], lower=[-0.8], upper=[0.6], bias=[0.4], steady_state=[0.6, -0.1]
    ),
    "coupling": KnownCircuit(
        turns=[],
        coupling=[[1, 0.5], [0.5, 1]],
        drive=[-0.3, 0.15],
        lower=[-_INF] * 2,
        upper=[_INF] * 2,
        bias=[0] * 2,
        steady_state=[0.5, -0.4, 0, 0],
    ),
    "transformer": KnownCircuit(
        turns=[[1, -0.5]],
        coupling=[[1, 0], [0, 1]],
        drive=[-0.8, 0],
        lower=[-_INF] * 3,
        upper=[0.3, _INF, _INF],
        bias=[0] * 3,
        steady_state=[0.4, 0.2, 0.4, 0, 0],
    ),
    "equality": KnownCircuit(
        turns=[[1, 1]],
        coupling=[[1, 0], [0, 1]],
        drive=[0, 0.2],
        lower=[0.4, -_INF, -_INF],
        upper=[0.4, _INF, _INF],
        bias=[0] * 3,
        steady_state=[0.3, 0.1, -0.3, 0, 0],
    ),
}


def allowed_error(hardware: Hardware) -> float:
    """The error of a signal that the data sheet accounts for, as a share of full scale."""
    parts = hardware.tolerance + hardware.leak + 2 / hardware.amplifier_gain
    offset = _OFFSET_GAIN * hardware.amplifier_offset / hardware.full_scale
    errors = parts + offset + 2 * hardware.thermal + hardware.dac_step
    return _BASE_ERROR + _PART_ERROR_FACTOR * errors + 2 * hardware.reading_error


def steady_state_error(
    machine: AbstractMachine, circuit: KnownCircuit, family: FamilyTraits, hardware: Hardware, seconds: float
) -> float:
    """The largest error of a signal in the steady state, as a share of full scale.

    The circuit first settles with half its drive, so that a change of sources on a charged network is tested too.
    """
    count, size = len(circuit.drive), min(hardware.span, hardware.dac_span, 1.0)
    shares = Sources(**{name: size * np.array(getattr(circuit, name), dtype=float) for name in Sources._fields})
    clamped, ohms = shares.lower == shares.upper, hardware.resistance
    level, reaction = family.full_scales(hardware.full_scale, ohms)
    network = Network(
        family=family,
        turns=as_csr(np.reshape(circuit.turns, (-1, count))),
        coupling=as_csr(circuit.coupling) * (reaction / level),
        has_lower=np.isfinite(shares.lower) & ~clamped,
        has_upper=np.isfinite(shares.upper) & ~clamped,
        clamped=clamped,
        resistance=ohms,
        capacitance=hardware.capacitance,
        full_scale=hardware.full_scale,
    )
    machine.load(network)
    deadline = time.monotonic() + seconds
    for wanted in (shares._replace(drive=shares.drive / 2), shares):
        machine.set_sources(network.in_units(Calibration(network, hardware).fitted(wanted)))
        if wanted is not shares:
            machine.discharge()
        for wait in _WAITS if family.exact else _WAITS[-1:]:  # any other starts each run afresh
            levels, reactions = machine.settle(wait * network.time_constant, deadline)
    signals = np.concatenate([levels / network.level_unit, reactions / network.reaction_unit])
    return float(np.abs(signals - size * np.array(circuit.steady_state)).max())
