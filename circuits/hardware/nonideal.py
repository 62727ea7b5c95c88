"""Build a network from the parts of one machine."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltbound.circuits.hardware.data_sheet import IDEAL
from voltbound.circuits.hardware.mismatch import Mismatch, port_places
from voltbound.circuits.network import Network, Parts, Sources
from voltbound.circuits.numerics.arrays import Floats, rescaled

_LEAST_SATURATION = 1e-27  # amperes; ngspice takes no less


class SourceErrors(NamedTuple):
    """What turns the settings of the sources into their true values, in volts and amperes."""

    gains: Sources
    offsets: Sources
    off: float  # the true level of a limit that is switched off
    may_cross: bool  # whether the diodes can carry what flows between limits that have crossed

    def applied(self, sources: Sources) -> Sources:
        drive, lower, upper, bias = map(np.add, map(np.multiply, sources, self.gains), self.offsets)
        lower, upper = np.maximum(lower, -self.off), np.minimum(upper, self.off)
        if not self.may_cross:
            middle = (lower + upper) / 2
            lower, upper = np.minimum(lower, middle), np.maximum(upper, middle)
        return Sources(drive, lower, upper, bias)


def with_mismatch(network: Network, mismatch: Mismatch) -> Network:
    """The same network, with the true value of every part."""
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
        damping=factors("damping", ports),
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
    """An amplifier's offset and a diode's fixed drop are in series with a source, and so add to it."""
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
    offsets = network.in_units(Sources(drive, lower, upper, bias))
    may_cross = hardware.diode == "junction" and network.form == "voltage"
    return SourceErrors(gains, offsets, hardware.off_level * network.level_unit, may_cross)


def parts_of(network: Network) -> Parts:
    """Those that it was built from, or else perfect ones."""
    parts = network.parts or with_mismatch(network, Mismatch(IDEAL, 0)).parts
    assert parts
    return parts


def diode_drops(network: Network, mismatch: Mismatch) -> Floats:
    """Two rows, for the lower and the upper limits: the drop at the full-scale current, as a share of full scale."""
    ports = port_places(network.rows, network.variables)
    return mismatch.hardware.drop * np.array([mismatch.factors(side, ports) for side in ("lower diode", "upper diode")])


def saturations(drops: Floats, mismatch: Mismatch) -> Floats:
    """The reverse currents of junctions with these drops, as shares of full scale."""
    hardware = mismatch.hardware
    if not hardware.thermal:
        return np.zeros_like(drops)
    return np.maximum(np.exp(-drops / hardware.thermal), _LEAST_SATURATION * hardware.resistance / hardware.full_scale)
