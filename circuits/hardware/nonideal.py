"""Apply one machine's component mismatch to a network and its sources."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltbound.circuits.hardware.data_sheet import IDEAL
from voltbound.circuits.hardware.mismatch import Mismatch, port_places
from voltbound.circuits.network import Network, Parts, Sources
from voltbound.circuits.numerics.arrays import Floats, rescaled

_LEAST_SATURATION = 1e-27  # amperes; ngspice takes no less


class SourceErrors(NamedTuple):
    """The gain and offset errors of the sources, in volts and amperes."""

    gains: Sources
    offsets: Sources
    off: float  # the true level of a limit that is switched off
    may_cross: bool  # whether the diodes can carry what flows between limits that have crossed

    def applied(self, sources: Sources) -> Sources:
        """Return the true values that the sources take at these settings."""
        drive, lower, upper, bias = map(np.add, map(np.multiply, sources, self.gains), self.offsets)
        lower, upper = np.maximum(lower, -self.off), np.minimum(upper, self.off)
        if not self.may_cross:
            middle = (lower + upper) / 2
            lower, upper = np.minimum(lower, middle), np.maximum(upper, middle)
        return Sources(drive=drive, lower=lower, upper=upper, bias=bias)


def with_mismatch(network: Network, mismatch: Mismatch) -> Network:
    """Return the network with the true value of every part in its `parts`."""
    hardware, factors = mismatch.hardware, mismatch.factors
    nodes, ports = np.arange(network.variables), port_places(network.rows, network.variables)
    node_gain, row_gain = network.noise_gains
    shunt, series = np.full(len(nodes), hardware.leak), np.zeros(len(ports))
    series[: network.rows] = hardware.leak
    if network.leak:
        shunt += network.leak.nodes
        series[: network.rows] += network.leak.rows
    loss = 1 / (1 + row_gain / hardware.amplifier_gain)
    parts = Parts(
        forward=rescaled(mismatch.crossbar("forward", network.turns), loss, np.ones(len(nodes))),
        backward=mismatch.crossbar("backward", network.turns),
        coupling=mismatch.crossbar("coupling", network.scaled_coupling),
        capacitors=factors("node capacitor", nodes) + node_gain * hardware.lag,
        shunt=shunt * factors("shunt", nodes) + node_gain / hardware.amplifier_gain,
        series=series * factors("series", ports),
        damping=factors("damping", ports) * (1.0 if network.damping is None else network.damping),
        inductors=factors("port inductor", ports),
        lag=row_gain * loss * hardware.lag,
        rail=hardware.rail,
        thermal=hardware.thermal,
        saturation=saturations(diode_drops(network, mismatch), mismatch),
    )
    if devices := network.devices:
        gain = factors("device", np.arange(len(devices.weight)))
        devices = replace(devices, weight=devices.weight * gain, ratio=devices.ratio * gain)
    return replace(network, parts=parts, devices=devices)


def source_errors(network: Network, mismatch: Mismatch) -> SourceErrors:
    """Find the sources' errors. Amplifier offsets and fixed diode drops are in series with a source, and add to it."""
    hardware, rows = mismatch.hardware, network.rows
    nodes, ports = np.arange(network.variables), port_places(rows, network.variables)
    node_gain, row_gain = network.noise_gains
    drive = mismatch.offsets("integrator", nodes) * node_gain / hardware.full_scale
    lower, bias = np.zeros((2, len(ports)))
    lower[:rows] = mismatch.offsets("summer", ports[:rows]) * row_gain / hardware.full_scale
    upper = lower.copy()
    if hardware.diode == "drop":
        below, above = diode_drops(network, mismatch) * [network.has_lower, network.has_upper]
        if network.form == "current":
            bias += above - below
        else:
            lower, upper = lower - below, upper + above
    gains = Sources._make(map(mismatch.factors, Sources._fields, (nodes, ports, ports, ports)))
    offsets = network.in_units(Sources(drive=drive, lower=lower, upper=upper, bias=bias))
    may_cross = hardware.diode == "junction" and network.form == "voltage"
    return SourceErrors(gains=gains, offsets=offsets, off=hardware.off_level * network.level_unit, may_cross=may_cross)


def parts_of(network: Network) -> Parts:
    """Return the network's true component values, or ideal ones if it has none."""
    parts = network.parts or with_mismatch(network, Mismatch(IDEAL, 0)).parts
    assert parts
    return parts


def diode_drops(network: Network, mismatch: Mismatch) -> Floats:
    """Return each diode's forward voltage at the full-scale current: row 0 for lower limits, row 1 for upper."""
    ports = port_places(network.rows, network.variables)
    return mismatch.hardware.drop * np.array([mismatch.factors(side, ports) for side in ("lower diode", "upper diode")])


def saturations(drops: Floats, mismatch: Mismatch) -> Floats:
    """Return the saturation currents of junctions with these forward voltages, as fractions of full scale."""
    hardware = mismatch.hardware
    if not hardware.thermal:
        return np.zeros_like(drops)
    return np.maximum(np.exp(-drops / hardware.thermal), _LEAST_SATURATION * hardware.resistance / hardware.full_scale)
