"""What a board should read while no diode is in its circuit, and how that depends on each part.

The circuit is then linear. Its nodal equations are solved at complex frequencies, and Talbot's method (Abate and
Valko, 2004) gives the step response. The adjoint equations give its derivatives by all the parameters at once.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from voltbound.analog.serial.design import Design
from voltbound.circuits.elements import GROUND, SWITCH_RESISTANCE, Parts
from voltbound.circuits.export.components import designators
from voltbound.circuits.hardware.conductances import nominal, wire_factors
from voltbound.numerics.arrays import Floats, Indices, Mask
from voltbound.numerics.checkpoints import checkpoint

_NODES = 20  # of the contour; they follow an oscillation through about two periods
_STRAY = 1e-12  # a conductance from every net to ground, in those of the network, so that none floats
_LEAST_SPREAD = 2e-3  # of a value; no fit of a transient is finer
_AMPLIFIER_SPREAD = 0.3  # of a gain or a bandwidth, of which a data sheet gives only a typical value
_ZERO_SPREAD = 0.3  # of a converter's offset, in codes
_LEAST_OFFSET = 1e-6  # of full scale


class Parameter(NamedTuple):
    """Something that can differ from the design: by the logarithm of a factor, or for an offset by its volts."""

    name: str  # a designator or a channel, or nothing for what is never blamed
    quantity: str
    stage: int
    nominal: float
    spread: float  # the standard deviation that the data sheet allows


class Response(NamedTuple):
    codes: Floats  # by pattern and ADC
    peaks: Floats  # the largest volts on any net, by pattern
    rates: Floats  # in codes for each second
    slopes: Floats | None  # by pattern, ADC and parameter


class LinearModel:
    def __init__(self, design: Design) -> None:
        self._design, circuit, hardware, channels = design, design.circuit, design.hardware, design.channels
        tables = list(zip(circuit.parts, designators(circuit), strict=True))
        self._branches, self._amplifiers = (
            [parts for parts, _ in tables if parts.kind in kinds]
            for kinds in (("resistor", "capacitor", "switch"), ("op-amp",))
        )
        self._ends, self._pins = (
            np.hstack([parts.pins for parts in own]) for own in (self._branches, self._amplifiers)
        )
        self._stores = np.concatenate([np.full(len(parts), parts.kind == "capacitor") for parts in self._branches])
        self._signs = np.where(self._stores, 1.0, -1.0)  # a larger resistance is a smaller admittance
        self._admittances = np.concatenate([self._admittance(parts) for parts in self._branches])
        self._dac_nets = np.array([circuit.net_names.index(dac.net) for dac in channels.dacs], dtype=np.int64)
        spread = max(hardware.part_error / math.sqrt(3), _LEAST_SPREAD)
        offset = max(hardware.largest_offset / math.sqrt(3), _LEAST_OFFSET * hardware.full_scale)
        self.parameters = [
            Parameter(name * (parts.kind != "switch"), _QUANTITIES[parts.kind], stage, value, math.hypot(spread, more))
            for parts, names in tables
            if parts.kind in _QUANTITIES
            for name, stage, value, more in zip(
                names or [""] * len(parts),
                parts.stage.tolist(),
                parts.values.tolist(),
                self._written(parts),
                strict=True,
            )
        ]
        amplifiers = [
            pair
            for parts, names in tables
            if parts.kind == "op-amp"
            for pair in zip(names, parts.stage.tolist(), strict=True)
        ]
        for quantity, value, allowed in (
            ("offset", 0.0, offset),
            ("bandwidth", hardware.amplifier_bandwidth, _AMPLIFIER_SPREAD),
            ("open-loop gain", hardware.amplifier_gain, _AMPLIFIER_SPREAD),
        ):
            named = quantity == "offset"  # the others act too much like a wrong resistor to be told from one
            self.parameters += [Parameter(name * named, quantity, stage, value, allowed) for name, stage in amplifiers]
        for own, volts in ((channels.dacs, design.dac_volts), (channels.adcs, design.adc_volts)):
            self.parameters += [Parameter(each.name, "gain", each.stage, 1.0, spread) for each in own]
            self.parameters += [
                Parameter(each.name, "offset", each.stage, 0.0, _ZERO_SPREAD * abs(step))
                for each, step in zip(own, volts.tolist(), strict=True)
            ]
        dacs, adcs, _ = design.counts
        self._splits = np.cumsum([len(self._stores), *[len(amplifiers)] * 3, dacs, dacs, adcs])

    def response(
        self, states: Mask, patterns: Indices, seconds: float, errors: Floats | None = None, slopes: bool = False
    ) -> Response:
        """The readings after a run with each row of DAC codes. `errors` has an entry for each parameter."""
        design, circuit, hardware = self._design, self._design.circuit, self._design.hardware
        errors = np.zeros(len(self.parameters)) if errors is None else errors
        values, offsets, bandwidths, gains, dac_gains, dac_zeros, adc_gains, adc_zeros = np.split(errors, self._splits)
        on, size, adc_nets = design.settings(patterns[0], states).on, len(circuit.net_names), design.channels.adc_nets
        present, working = (
            np.concatenate([circuit.is_in(parts, on) for parts in own]) for own in (self._branches, self._amplifiers)
        )
        admittances = self._admittances * np.exp(self._signs * values) * present
        (a, b), (plus, minus, out) = self._ends, self._pins
        # A driven net has its driver's equation in place of Kirchhoff's.
        free = np.ones(size)
        free[GROUND] = free[out] = free[self._dac_nets] = 0.0
        held = np.where(free, _STRAY, 1.0)
        held[out[working]] = 0.0
        lags = working * np.exp(-bandwidths) / (2 * math.pi * hardware.amplifier_bandwidth)
        losses = working * np.exp(-gains) / hardware.amplifier_gain
        rows = np.concatenate([a, a, b, b, out, out, out, np.arange(size)])
        columns = np.concatenate([a, b, b, a, minus, plus, out, np.arange(size)])
        driven = (patterns * design.dac_volts * np.exp(dac_gains)).T
        given = np.zeros((size, len(patterns)), dtype=complex)
        given[self._dac_nets], given[out] = driven + dac_zeros[:, None], (offsets * working)[:, None]
        scale = np.exp(adc_gains) * design.channels.are_live(states) / design.adc_volts
        probes = np.zeros((size, len(adc_nets)), dtype=complex)
        probes[adc_nets, np.arange(len(adc_nets))] = scale
        volts, rates, lefts, rights = np.zeros(given.shape), np.zeros(given.shape), [], []
        for s, weight in zip(*_contour(seconds), strict=True):
            checkpoint()
            y = admittances * np.where(self._stores, s, 1.0)
            entries = y * free[a], -y * free[a], y * free[b], -y * free[b], working, -1.0 * working, losses + s * lags
            factors = splu(csc_array((np.concatenate([*entries, held]), (rows, columns)), shape=(size, size)))
            v = weight * factors.solve(given)
            volts, rates = volts + v.real, rates + (s * v).real
            if slopes:
                w, unit = factors.solve(probes, "T"), np.full((1, len(patterns)), weight)
                across, dac = free[a, None] * w[a] - free[b, None] * w[b], w[self._dac_nets]
                lefts.append(np.vstack([across, w[out], w[out], w[out], dac, dac]))
                drawn = -(self._signs * y)[:, None] * (v[a] - v[b])
                inner = working[:, None] * unit, s * lags[:, None] * v[out], losses[:, None] * v[out]
                rights.append(np.vstack([drawn, *inner, weight * driven, unit.repeat(len(dac), axis=0)]))
        codes, found = volts[adc_nets].T * scale, None
        if slopes:
            inside = (np.transpose(rights, (1, 2, 0)) @ np.transpose(lefts, (1, 0, 2))).real.transpose(1, 2, 0)
            each = np.eye(len(adc_nets))
            zeros = np.broadcast_to(each / design.adc_volts, (len(patterns), *each.shape))
            found = np.concatenate([inside, codes[:, :, None] * each, zeros], axis=2)
        return Response(codes + adc_zeros / design.adc_volts, abs(volts).max(axis=0), rates[adc_nets].T * scale, found)

    def _admittance(self, parts: Parts) -> Floats:
        """In conductances of the network, and for a capacitor in those times seconds."""
        hardware, ohms = self._design.hardware, self._design.network.resistance
        if parts.kind != "resistor":
            return parts.values * ohms if parts.kind == "capacitor" else np.full(len(parts), 1 / SWITCH_RESISTANCE)
        if (cells := parts.cells) and hardware.wire_resistance:
            return ohms / parts.values * wire_factors(nominal(cells.matrix, hardware), hardware)[cells.entries]
        return ohms / parts.values

    def _written(self, parts: Parts) -> list[float]:
        """The spread that programming adds to each cell of a crossbar."""
        if not (cells := parts.cells):
            return [0.0] * len(parts)
        sizes = abs(nominal(cells.matrix, self._design.hardware).data)
        return list(self._design.hardware.programming_error * sizes.max() / sizes[cells.entries])


_QUANTITIES = {"resistor": "resistance", "capacitor": "capacitance", "switch": "resistance"}


def _contour(seconds: float) -> tuple[list[complex], list[complex]]:
    """Frequencies and weights. The real part of the weighted sum of a transfer function is its step response."""
    radius, angles = 0.4 * _NODES / seconds, np.arange(1, _NODES) * math.pi / _NODES
    cotangents = 1 / np.tan(angles)
    s = radius * np.append(1.0, angles * (cotangents + 1j))
    turns = np.append(0.5, 1 + 1j * (angles + (angles * cotangents - 1) * cotangents))
    return s.tolist(), (radius / _NODES * np.exp(s * seconds) * turns / s).tolist()
