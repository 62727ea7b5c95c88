"""Inverting op-amp stages, from which the families of real parts are built.

A stage sums its inputs through resistors, and its output is minus that sum through its feedback. An input of negative
weight comes from an inverter, which is added where one is needed. Weights are in conductances of the network.
"""

import zlib
from typing import Any, NamedTuple

import numpy as np

from voltbound.circuits.circuit import Circuit, Rule
from voltbound.circuits.elements import GROUND, Cells, Key, Parts
from voltbound.circuits.hardware.conductances import stock_ohms
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats, Indices, Mask

# Within a stage, designators follow the signal: the inputs, the reference, and then the feedback.
_FIRST_ROLES = ("amplifier", "input from {}", "reference", "input from the reference")


class _Feed(NamedTuple):
    to: Indices
    origin: Indices
    weights: Floats
    cells: Cells | None


class OpampStages:
    """Collects stages and what joins them. `finished` gives the circuit."""

    def __init__(self, network: Network, hardware: Hardware) -> None:
        self.circuit, self._ohms = Circuit(network), network.resistance
        self.stock = float(stock_ohms(network.resistance, hardware)[0])  # the resistor of a weight of about one
        self.unit = self._ohms / self.stock  # the weight that it gives
        self.output, self.summing, self._places = np.zeros((3, 0), dtype=np.int64)  # by stage
        self._feeds: list[_Feed] = []

    def add(self, names: list[str], ports: Indices, purpose: str | list[str], rule: Rule | None = None) -> Indices:
        """Add stages with these names, which are also those of their outputs. Each still needs its `amplifiers`."""
        circuit, stages = self.circuit, self.circuit.stages(names, ports, purpose, rule)
        self.output = np.concatenate([self.output, circuit.nets("", stages)])
        self.summing = np.concatenate([self.summing, circuit.nets("s", stages)])
        self._places = np.concatenate([self._places, _places(names)])
        return stages

    def amplifiers(self, stages: Indices, swing: Indices | None = None, bridged: Rule | None = None) -> None:
        """Add the op-amps. Two diodes allow an output only the sign of its `swing`, unless they are `bridged`."""
        circuit, summing, out = self.circuit, self.summing[stages], self.output[stages]
        driven, kept = out.copy(), np.zeros(len(stages), dtype=bool) if swing is None else swing != 0
        driven[kept] = circuit.nets("o", stages[kept])
        circuit.add(
            "op-amp", "amplifier", stages, (GROUND, summing, driven), key=Key("op-amp", (self._places[stages],))
        )
        if swing is None:
            return
        stages, rising, gate = stages[kept], swing[kept] > 0, None
        if bridged:
            closed = circuit.gates(len(stages), lambda sources, on: bridged(sources, on)[kept])
            gate = circuit.opposites(closed)
            circuit.add("switch", "bypass", stages, (driven[kept], out[kept]), gate=closed)
        for role, pins in (("output diode", (driven, out)), ("clamp diode", (summing, driven))):
            ends = np.array(pins)[:, kept]
            circuit.add("diode", role, stages, list(np.where(rising, ends, ends[::-1])), gate=gate)

    def feedback(self, stages: Indices, ohms: Any = None, farads: Any = None, leaks: Floats | None = None) -> None:
        """Add a resistor and a capacitor in series, or either alone, and `leaks` across the capacitor."""
        circuit, summing, out = self.circuit, self.summing[stages], self.output[stages]
        resists, stores = ohms is not None, farads is not None
        charged = circuit.nets("c", stages) if resists and stores else out if resists else summing
        if resists:
            circuit.add("resistor", "feedback", stages, (summing, charged), ohms, key=self._key("R", "f", stages))
        if stores:
            circuit.add("capacitor", "capacitor", stages, (charged, out), farads, key=self._key("C", "", stages))
        if leaks is not None and (kept := leaks > 0).any():
            pins, key = (charged[kept], out[kept]), self._key("R", "g", stages[kept])
            circuit.add("resistor", "leak", stages[kept], pins, self._ohms / leaks[kept], key=key)

    def reference(self, stages: Indices, channels: Indices, weights: Any = 1.0) -> None:
        """Feed in these settings, each from its own source and resistor, which a setting of zero does not need."""
        circuit, net = self.circuit, self.circuit.nets("r", stages)
        gate = circuit.idle(circuit.gates(len(stages), lambda sources, _: np.concatenate(sources)[channels] != 0))
        more = {"channel": channels, "gate": gate, "key": self._key("V", "", stages)}
        circuit.add("voltage source", "reference", stages, (net, GROUND), weights * self.stock / self._ohms, **more)
        more = {"gate": gate, "key": self._key("R", "r", stages)}
        circuit.add("resistor", "input from the reference", stages, (net, self.summing[stages]), self.stock, **more)

    def feed(self, to: Indices, origin: Indices, weights: Any, cells: Cells | None = None) -> None:
        """Feed the outputs of some stages into others, each through a resistor of its own."""
        self._feeds.append(_Feed(to, origin, np.full(len(to), weights, dtype=float), cells))

    def finished(self) -> Circuit:
        circuit, count = self.circuit, len(self.output)
        to, origin = np.hstack([np.array(feed[:2])[:, feed.weights < 0] for feed in self._feeds])
        first, users = np.unique(origin), circuit.stage_gate[to]
        gates, place = circuit.stage_gate[first], first.searchsorted(origin)

        def is_needed(_: Sources, on: Mask) -> Mask:
            return on[gates] & (np.bincount(place, on[users], len(first)) > 0)

        names = [f"n{circuit.stage_names[k]}" for k in first.tolist()]
        purposes = [f"inverter after the {circuit.purposes[k]}" for k in first.tolist()]
        inverters, inverse = self.add(names, circuit.stage_port[first], purposes, is_needed), np.full(count, -1)
        inverse[first], circuit.stage_rank[inverters] = inverters, circuit.stage_rank[first] + 0.5
        circuit.idle(circuit.stage_gate[inverters])
        self.amplifiers(inverters)
        self.feedback(inverters, self.stock)
        self.feed(inverters, first, self.unit)
        for to, origin, weights, cells in self._feeds:
            origin, names = np.where(weights > 0, origin, inverse[origin]), circuit.stage_names
            places = _places([f"{names[k]}_{names[j]}" for k, j in zip(to.tolist(), origin.tolist(), strict=True)])
            pins, ohms = (self.output[origin], self.summing[to]), self._ohms / np.abs(weights)
            circuit.add("resistor", "input from {}", to, pins, ohms, key=Key("R", (places,)), cells=cells)
        return circuit.rewritten(sorted(circuit.parts, key=_order))

    def _key(self, kind: str, prefix: str, stages: Indices) -> Key:
        names = self.circuit.stage_names
        return Key(kind, (_places([prefix + names[k] for k in stages.tolist()]) if prefix else self._places[stages],))


def _places(names: list[str]) -> Indices:
    """A part's place on the board is a hash of the names of its stages."""
    return np.array([zlib.crc32(name.encode()) for name in names], dtype=np.int64)


def _order(parts: Parts) -> int:
    return _FIRST_ROLES.index(parts.role) if parts.role in _FIRST_ROLES else len(_FIRST_ROLES)
