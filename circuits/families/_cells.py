"""The family of a user's own cells: a crossbar that forms the products, and a cell for each variable and each row.

The board sums currents at a virtual ground, and buffers each cell's output. Its amplifiers have the data sheet's gain,
offset, noise and rails but no lag, so that all of the dynamics are the cells' own.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from voltbound.circuits.circuit import Circuit, Settings
from voltbound.circuits.elements import GROUND, Key, Summer
from voltbound.circuits.families._limits import leaks_of
from voltbound.circuits.family import Coefficients, Family
from voltbound.circuits.hardware.conductances import stock_ohms
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.subcircuit import Subcircuit
from voltbound.numerics.arrays import Floats, Indices, Mask

_REST_ERROR = 0.1  # an assumption, which allows for penalty cells with a gain of ten
NO_LIMIT = 1.2  # full scales, at which a side with no limit stands


class CellFile(Protocol):
    """A file of cells that has been read. It translates them anew for other values of its parameters."""

    names: tuple[str, ...]  # of the cells that it has
    parameters: Mapping[str, float]
    files: tuple[str, ...]
    digest: str  # of all that the cells are made from

    def cell(self, name: str, changed: tuple[tuple[str, float], ...], ohms: float) -> Subcircuit:
        """Translate a cell. `ohms` is the resistor that a coefficient stands for."""


class CellFamily(Family):
    needs_ngspice = True
    legend = (
        "Each variable and each row is one of the user's cells, whose elements have the names of its place.",
        "A source of 0 V and an H source sum its gradient g or its activity a; l and u are its limits.",
        "Its output x or y feeds the crossbar through a buffer b, or through an inverter n.",
    )

    def __init__(self, name: str, file: CellFile) -> None:
        self.name, self.file, self.parameters, self.files = name, file, file.parameters, file.files
        self.changed: tuple[tuple[str, float], ...] = ()

    @property
    def identity(self) -> str:
        return f"cells {self.file.digest}" + "".join(f" {name}={value!r}" for name, value in self.changed)

    def with_parameters(self, values: Mapping[str, float]) -> "CellFamily":
        """A parameter that the file computes from others follows them, unless it is given too."""
        other = CellFamily(self.name, self.file)
        changed = dict(self.changed) | {name.lower(): float(value) for name, value in values.items()}
        other.parameters, other.changed = {**self.parameters, **changed}, tuple(sorted(changed.items()))
        return other

    def model(self, name: str) -> Callable[[float], Subcircuit] | None:
        """A cell as a function of its part's value, if the file has it."""
        return partial(self.file.cell, name, self.changed) if name in self.file.names else None

    def adapted(self, hardware: Hardware) -> Hardware:
        """A converter's range ends before the level that stands for no limit."""
        board = hardware.buildable
        ranges: dict[str, Any] = {
            name: board.full_scale
            for name in ("dac_range", "adc_range")
            if getattr(board, name) > NO_LIMIT * board.full_scale
        }
        return replace(board, amplifier_bandwidth=math.inf, slew_rate=math.inf, diode="ideal", **ranges)

    def rest_error(self, hardware: Hardware) -> float:
        return _REST_ERROR

    def build(self, network: Network, hardware: Hardware) -> Circuit:
        return _Board(self, network, hardware).circuit


class _CellCircuit(Circuit):
    def settings(self, sources: Sources, held: Mapping[int, bool] | None = None) -> Settings:
        """A cell has no bias input, so a limit whose multiplier is far from zero is held as an equality."""
        network, (drive, lower, upper, bias) = self.network, sources
        upper = np.where((bias < 0) & np.isfinite(lower) & ~network.clamped, lower, upper)
        lower = np.where(((bias > 0) & np.isfinite(upper)) | network.clamped, upper, lower)
        off, settings = NO_LIMIT * network.full_scale, super().settings(sources, held)
        return settings._replace(inputs=np.concatenate([drive, lower.clip(-off, off), upper.clip(-off, off), bias]))


class _Board:
    """Its arrays have an entry for each cell: the variables, and then the rows that have a limit."""

    def __init__(self, family: CellFamily, network: Network, hardware: Hardware) -> None:
        self.circuit = circuit = _CellCircuit(network)
        self._family, self._network, self._hardware = family, network, hardware
        columns, rows = np.arange(network.variables), np.flatnonzero(network.wired[: network.rows])
        self._ports, self._labels = np.concatenate([network.rows + columns, rows]), np.concatenate([columns, rows])
        self._feeds: list[tuple[Indices, Indices, Floats, dict[str, Any]]] = []

        def has_limit(sources: Sources, _: Mask) -> Mask:
            return np.isfinite(sources.lower[rows]) | np.isfinite(sources.upper[rows])

        x = circuit.stages([f"x{j}" for j in columns.tolist()], network.rows + columns, "cell of {}")
        y = circuit.stages([f"y{i}" for i in rows.tolist()], rows, "cell of {}", has_limit)
        self._stages = np.concatenate([x, y])
        self._summing, self._output = circuit.nets("s", self._stages), circuit.nets("", self._stages)
        self._add_costs(x)
        gradients = self._add_cells("variable", x, circuit.nets("g", x, columns), network.noise_gains[0])
        self._add_cells("row", y, circuit.nets("a", y, rows), network.noise_gains[1][rows])
        bounded = network.wired[network.rows :]
        circuit.probe(columns, self._output[x])
        circuit.probe(network.variables + rows, self._output[y])
        circuit.probe(network.variables + self._ports[x][bounded], gradients[bounded], -1.0)
        cell_of_row = np.full(network.ports, -1)
        cell_of_row[rows] = y
        self._add_crossbar(cell_of_row)
        self._add_smooth_terms(cell_of_row)
        if any(parts.model and parts.model(float(parts.values[0])).powered for parts in circuit.parts):
            circuit.supplies = hardware.amplifier_rails

    def _add_costs(self, x: Indices) -> None:
        circuit, ohms = self.circuit, float(stock_ohms(self._network.resistance, self._hardware)[0])
        net, gain = circuit.nets("c", x, x), ohms / self._network.resistance
        more = {"channel": circuit.channels.drive, "key": Key("drive", (x,))}
        circuit.add("voltage source", "cost", x, (net, GROUND), gain, **more)
        circuit.add("resistor", "input from the cost", x, (net, self._summing[x]), ohms, key=Key("cost resistor", (x,)))

    def _add_cells(self, name: str, stages: Indices, sums: Indices, noise_gains: Floats) -> Indices:
        """Add the cells of one kind, each with its summer and the sources of its limits."""
        circuit, network, summing, ports = self.circuit, self._network, self._summing[stages], self._ports[stages]
        places, hidden = (network.places[ports],), {"stem": "sum", "parasitic": True}
        circuit.add("voltage source", "virtual ground", stages, (summing, GROUND), 0.0, **hidden)
        summer = Summer(sums, (summing, GROUND), noise_gains, Key("summer", places), True)
        circuit.add("capacitor", "summer", stages, (summing, GROUND), 0.0, summer=summer, **hidden)
        more: dict[str, Any] = {"key": Key("feedback", places), "amplifiers": 1}
        circuit.add("ccvs", "summer", stages, (sums, GROUND, summing), network.resistance, **more)
        limits = []
        for side in ("lower", "upper"):  # they share their error, or those of an equality could cross
            limits.append(circuit.nets(side[0], stages))
            more = {"channel": getattr(circuit.channels, side)[ports], "key": Key("limit", places)}
            circuit.add("voltage source", f"{side} limit", stages, (limits[-1], GROUND), **more)
        model = self._family.model(name)
        assert model
        more = {"model": model, "stem": name, "labels": self._labels[stages], "key": Key(f"{name} cell", places)}
        pins = sums, *limits, self._output[stages]
        circuit.add("subcircuit", f"{name} cell", stages, pins, amplifiers=int(not model(1.0).powered), **more)
        return sums

    def _add_crossbar(self, cell_of_row: Indices) -> None:
        network, hardware, model = self._network, self._hardware, self._family.model("coefficient")
        for kind, matrix in (("forward", network.turns), ("backward", network.turns), ("coupling", network.coupling)):
            cells = Coefficients.of(kind, matrix, hardware)
            cells = cells if kind == "coupling" else cells.only(cell_of_row[cells.rows] >= 0)
            ends = (cells.rows if kind == "coupling" else cell_of_row[cells.rows], cells.columns)
            more = {"cells": cells.cells, "key": cells.key._replace(power=-1), "model": model}
            self._feeds.append((*(ends[::-1] if kind == "backward" else ends), cells.values, more))
        leaks = leaks_of(network, hardware)
        leaky = self._stages[leaks[self._ports] > 0]
        weights = leaks[self._ports[leaky]] * np.where(leaky < network.variables, 1, -1)
        self._feeds.append((leaky, leaky, weights, {"key": Key("leak", (network.places[self._ports[leaky]],))}))
        driven = [self._add_drivers(sign) for sign in (1, -1)]
        for to, origin, weights, more in self._feeds:
            pins = np.where(weights > 0, driven[0][origin], driven[1][origin]), self._summing[to]
            role = "input from {}" if "cells" in more else "leak"
            self.circuit.add("resistor", role, to, pins, network.resistance / np.abs(weights), **more)

    def _add_drivers(self, sign: int) -> Indices:
        """Add a buffer or an inverter after each cell that feeds a weight of this sign. Return its net, by cell."""
        used = np.unique(np.concatenate([origin[sign * weights > 0] for _, origin, weights, _ in self._feeds]))
        nets, role = np.zeros(len(self._stages), dtype=np.int64), "buffer" if sign > 0 else "inverter"
        nets[used] = self.circuit.nets("b" if sign > 0 else "n", used)
        self.circuit.add("vcvs", role, used, (nets[used], GROUND, self._output[used], GROUND), sign, amplifiers=1)
        return nets

    def _add_smooth_terms(self, cell_of_row: Indices) -> None:
        if not self._network.devices:
            return
        terms, summing, output = self._network.devices.smooth_terms, self._summing, self._output
        t, j, row = np.arange(len(terms.rows)), terms.columns, cell_of_row[terms.rows]
        priced = terms.in_rows & (row >= 0)
        pins: tuple[Any, ...] = GROUND, summing[j], output[j], output[row] * priced, GROUND
        self.circuit.add("nonlinear resistor", "slope", j, pins, terms=t, key=Key("device", (t,)))
        pins, t = (GROUND, summing[row[priced]], output[j[priced]], GROUND), t[priced]
        self.circuit.add("nonlinear source", "term", row[priced], pins, terms=t, key=Key("device", (t,)))
