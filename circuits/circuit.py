"""A circuit: its elements and nets, the settings that the DACs give it, and the probes that the ADCs read.

A family builds one, the hardware rewrites it, and both simulators and every export are views of it. Each element and
net belongs to a *stage*, and each stage to a port of the network. A *gate* is a switch that the controller's settings
open or close: it takes a stage or an element out of the circuit, and with a stage goes whatever touches its nets.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from voltbound.circuits.elements import Kind, Parts
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats, Indices, Mask

ALWAYS = 0  # the gate that is always on
_NO_LIMIT = 1e6  # in full scales: the setting that stands for no limit, unless the hardware has a nearer one
# Says which of some gates are on, from the sources and from the gates that were made before them.
Rule: TypeAlias = Callable[[Sources, Mask], Mask]


class Tones(NamedTuple):
    """One run's noise: a row of sine waves for each source of noise, for a density of one."""

    amplitudes: Floats
    hertz: Floats


class Channels(NamedTuple):
    """The number of each setting of the sources."""

    drive: Indices
    lower: Indices
    upper: Indices
    bias: Indices


class Settings(NamedTuple):
    """All that changes from run to run."""

    sources: Sources
    inputs: Floats  # by channel
    on: Mask  # by gate
    tones: Tones | None = None


class Circuit:
    """The circuit of a network. Nets, stages, gates, channels and signals are numbers, and each method adds many.

    The signals are the network's levels and then its reactions.
    """

    def __init__(self, network: Network) -> None:
        self.network, self.off_level = network, _NO_LIMIT
        self.parts: list[Parts] = []
        self.supplies = 0.0  # the volts of either sign that its cells draw from, if they have supply pins
        self.gains: Floats | None = None  # of each channel, for a negative setting and for a positive one
        self.probes: list[tuple[Indices, Indices, Floats]] = []  # signals, and the nets that add to them with weights
        self.net_names, self.net_stage = ["0"], np.full(1, -1)
        self.stage_names: list[str] = []
        self.purposes: list[str] = []  # of each stage, in words, with {} for the name of its port
        self.stage_port, self.stage_gate = np.zeros((2, 0), dtype=np.int64)
        self.stage_rank = np.zeros(0)  # the order of the designators and of a drawing
        self._rules: list[tuple[Indices, Rule]] = []
        self._gates = 1
        # A board has no switch for an idle gate, and drives an opposite one from the channel of the gate beside it.
        self.idle_gates, self.opposite_gates = np.zeros(0, dtype=np.int64), np.zeros((2, 0), dtype=np.int64)
        variables, ports = network.variables, network.ports
        self.channels = Channels(np.arange(variables), *(variables + np.arange(3 * ports).reshape(3, ports)))

    def stages(
        self, names: Iterable[object], ports: Indices, purpose: str | list[str], rule: Rule | None = None
    ) -> Indices:
        """Add a stage for each of these ports. With a `rule`, they can be switched out."""
        numbers = len(self.stage_names) + np.arange(len(ports))
        self.stage_names = [*self.stage_names, *map(str, names)]
        self.purposes = self.purposes + ([purpose] * len(ports) if isinstance(purpose, str) else purpose)
        gates = self.gates(len(ports), rule) if rule else np.full(len(ports), ALWAYS)
        self.stage_port, self.stage_gate = np.concatenate([self.stage_port, ports]), np.append(self.stage_gate, gates)
        self.stage_rank = np.concatenate([self.stage_rank, numbers])
        return numbers

    def gates(self, count: int, rule: Rule) -> Indices:
        numbers, self._gates = self._gates + np.arange(count), self._gates + count
        self._rules = [*self._rules, (numbers, rule)]
        return numbers

    def opposites(self, gates: Indices) -> Indices:
        """Add gates that are on while these are off."""
        numbers = self.gates(len(gates), lambda _, on: ~on[gates])
        self.opposite_gates = np.hstack([self.opposite_gates, [numbers, gates]])
        return numbers

    def idle(self, gates: Indices) -> Indices:
        """Note that these gates take out only what carries no signal, and return them."""
        self.idle_gates = np.concatenate([self.idle_gates, gates])
        return gates

    def nets(self, prefix: str, stages: Indices, labels: Indices | None = None) -> Indices:
        """Add a net to each stage. Its name is the prefix, and then a label or else the name of the stage."""
        names = [self.stage_names[k] for k in stages.tolist()] if labels is None else labels.tolist()
        first, self.net_names = len(self.net_names), self.net_names + [f"{prefix}{name}" for name in names]
        self.net_stage = np.concatenate([self.net_stage, stages])
        return np.arange(first, len(self.net_names))

    def add(self, kind: Kind, role: str, stages: Indices, pins: Sequence[Any], values: Any = 1.0, **more: Any) -> None:
        """Add an element to each of these stages. A pin or a value may be one number for all; `more` is as in Parts.

        A voltage source drives whichever of its two nets was added later, and no net may be driven twice.
        """
        if not len(stages):
            return
        nets, numbers = np.empty((len(pins), len(stages)), dtype=np.int64), np.empty(len(stages))
        for row, pin in zip(nets, pins, strict=True):
            row[:] = pin
        numbers[:] = values
        self.parts.append(Parts(kind, role, stages, nets, numbers, **more))

    def probe(self, signals: Indices, nets: Indices, weights: Any = 1.0) -> None:
        """Add the voltages of these nets, times their weights, to these signals."""
        self.probes = [*self.probes, (signals, nets, np.full(len(nets), weights, dtype=float))]

    def rewritten(self, parts: Iterable[Parts] = ()) -> "Circuit":
        """A circuit with the same nets and stages, but with these parts. Adding to it leaves this one as it is."""
        other = copy(self)
        other.parts = [table for table in parts if len(table)]
        return other

    def settings(self, sources: Sources, held: Mapping[int, bool] | None = None) -> Settings:
        """The gates in `held` have those states, whatever their rules say."""
        on, off = np.ones(self._gates, dtype=bool), self.off_level * self.network.level_unit
        for gates, rule in self._rules:
            on[gates] = rule(sources, on)
            if held:
                on[list(held)] = list(held.values())
        lower, upper = np.maximum(sources.lower, -off), np.minimum(sources.upper, off)
        inputs = np.concatenate([sources.drive, lower, upper, sources.bias])
        return Settings(sources, inputs if self.gains is None else inputs * np.where(inputs < 0, *self.gains), on)

    @property
    def net_gate(self) -> Indices:
        return np.append(self.stage_gate, ALWAYS)[self.net_stage]

    def gates_of(self, parts: Parts) -> Indices:
        """For each of these parts, a column of the gates that must all be on for it to be in the circuit."""
        own = np.full(len(parts), ALWAYS) if parts.gate is None else parts.gate
        return np.vstack([own, self.stage_gate[parts.stage], self.net_gate[parts.pins]])

    def is_in(self, parts: Parts, on: Mask) -> Mask:
        return np.asarray(on[self.gates_of(parts)].all(axis=0))

    def configured(self, settings: Settings) -> "Circuit":
        """The circuit that these settings leave: what is switched out is gone, and closed switches are wires."""
        circuit = self.rewritten(parts.only(self.is_in(parts, settings.on)) for parts in self.parts)
        return circuit.without("switch")

    def without(self, kind: Kind) -> "Circuit":
        """Replace each element of this kind by a wire. The earlier of its two nets gives its name to both."""
        joined = np.arange(len(self.net_names))
        for wires in (parts for parts in self.parts if parts.kind == kind):
            joined[wires.pins.max(axis=0)] = joined[wires.pins.min(axis=0)]
        circuit = self.rewritten(replace(parts, pins=joined[parts.pins]) for parts in self.parts if parts.kind != kind)
        circuit.probes = [(signals, joined[nets], weights) for signals, nets, weights in self.probes]
        return circuit

    @property
    def amplifiers(self) -> int:
        """The op-amps that it has, or that a real circuit would need in place of its ideal elements."""
        counts = (len(p) if p.kind == "op-amp" else np.broadcast_to(p.amplifiers, len(p)).sum() for p in self.parts)
        return int(sum(counts))
