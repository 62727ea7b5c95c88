"""Number the DACs, ADCs and switch lines of a board, and translate between them and the controller's signals.

A DAC's terminal carries its `gain` times the controller's setting. An ADC's terminal, times its `gain`, adds to a
signal. So a converter's codes span the data sheet's range in the controller's volts, and not at the terminal.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from voltbound.circuits.circuit import ALWAYS, Circuit, Settings
from voltbound.circuits.network import Sources
from voltbound.numerics.arrays import Floats, Mask, sums_by

DISCHARGE = 0  # the switch line that empties every capacitor


class Channel(NamedTuple):
    kind: Literal["dac", "adc", "switch"]
    number: int  # within its kind
    net: str
    stage: int  # -1 for the discharge, like its port
    port: int
    meaning: str  # in words, with {} for the name of its port
    gain: float
    target: int  # the circuit's channel that a DAC sets, the signal that an ADC adds to, or the gate of a switch line

    @property
    def name(self) -> str:
        return f"{'SW' if self.kind == 'switch' else self.kind.upper()}{self.number}"


class BoardChannels:
    """The channels of a buildable family's nominal circuit, stage by stage.

    Stages, nets, gates and settings have the same numbers in that circuit once it has been given its errors.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, network = circuit, circuit.network
        self.dacs, self.adcs = self._numbered(self._dacs()), self._numbered(self._adcs())
        discharge = Channel("switch", DISCHARGE, "discharge", -1, -1, "discharge of every capacitor", 1.0, ALWAYS)
        self.switches = [discharge, *self._numbered(self._switches(), first=1)]
        number = {name: net for net, name in enumerate(circuit.net_names)}
        self.adc_nets = np.array([number[adc.net] for adc in self.adcs], dtype=np.int64)
        self.dac_gains, self.adc_gains = (np.array([each.gain for each in own]) for own in (self.dacs, self.adcs))
        self._inputs, self._signals, self._gates = (
            np.array([each.target for each in own], dtype=np.int64) for own in (self.dacs, self.adcs, self.switches)
        )
        self._dac_gates = circuit.stage_gate[[dac.stage for dac in self.dacs]]
        self._unset = np.repeat([0.0, -np.inf, np.inf, 0.0], [network.variables, *[network.ports] * 3])

    def __iter__(self) -> Iterator[Channel]:
        return iter([*self.dacs, *self.adcs, *self.switches])

    @cached_property
    def resting(self) -> Mask:
        """The switch lines that bring every net to zero: capacitors shorted, diodes bypassed and limits disabled."""
        bypasses = [parts.gate for parts in self.circuit.parts if parts.kind == "switch" and parts.gate is not None]
        return np.isin(self._gates, np.concatenate([self._gates[:1], *bypasses]))

    def outputs(self, sources: Sources) -> tuple[Floats, Mask]:
        """The volts at each DAC's terminal, and the state of each switch line, for a run. An unused DAC is at zero."""
        settings = self.circuit.settings(sources)
        states = settings.on[self._gates]
        # A disabled limit is also bypassed, or its op-amp would lose hold of its output while it crosses the diodes.
        states |= self.resting & ~settings.on[self.circuit.stage_gate[[line.stage for line in self.switches]]]
        states[DISCHARGE] = False
        return np.where(settings.on[self._dac_gates], self.dac_gains * settings.inputs[self._inputs], 0.0) + 0.0, states

    def settings(self, volts: Floats, states: Mask) -> Settings:
        """What these DACs and switch lines make of the circuit. The discharge is no part of its settings."""
        inputs, network = self._unset.copy(), self.circuit.network
        inputs[self._inputs] = volts / self.dac_gains
        sources = Sources(inputs[: network.variables], *inputs[network.variables :].reshape(3, -1))
        return self.circuit.settings(sources, dict(zip(self._gates[1:].tolist(), states[1:].tolist(), strict=True)))

    def are_live(self, states: Mask) -> Mask:
        """Which ADCs are on stages that these switch lines leave in. The others' readings mean nothing."""
        return ~np.isin(self.circuit.net_gate[self.adc_nets], self._gates[1:][~states[1:]])

    def signals(self, volts: Floats, states: Mask) -> tuple[Floats, Floats]:
        """The levels and the reactions of a reading, from the volts at each ADC's terminal."""
        network, shares = self.circuit.network, np.where(self.are_live(states), self.adc_gains * volts, 0.0)
        signals = sums_by(self._signals, shares, network.variables + network.ports)
        return signals[: network.variables], signals[network.variables :]

    def _numbered(self, channels: Iterator[Channel], first: int = 0) -> list[Channel]:
        ordered = sorted(channels, key=lambda channel: self.circuit.stage_rank[channel.stage])
        return [channel._replace(number=number) for number, channel in enumerate(ordered, first)]

    def _dacs(self) -> Iterator[Channel]:
        circuit = self.circuit
        for parts in circuit.parts:
            if parts.channel is None or parts.noise:
                continue
            columns = parts.stage, parts.pins[0], parts.values, parts.channel
            for stage, net, gain, target in zip(*(column.tolist() for column in columns), strict=True):
                meaning = "cost of {}" if target < circuit.network.variables else circuit.purposes[stage]
                port = int(circuit.stage_port[stage])
                yield Channel("dac", 0, circuit.net_names[net], stage, port, meaning, gain, target)

    def _adcs(self) -> Iterator[Channel]:
        circuit = self.circuit
        for probe in circuit.probes:
            for signal, net, gain in zip(*(column.tolist() for column in probe), strict=True):
                stage, is_level = int(circuit.net_stage[net]), signal < circuit.network.variables
                meaning = "value of {}" if is_level else f"multiplier of the {circuit.purposes[stage]}"
                port = int(circuit.stage_port[stage])
                yield Channel("adc", 0, circuit.net_names[net], stage, port, meaning, gain, signal)

    def _switches(self) -> Iterator[Channel]:
        circuit = self.circuit
        known = {ALWAYS, *circuit.idle_gates.tolist(), *circuit.opposite_gates[0].tolist()}
        gated = [(gate, stage, "enable") for stage, gate in enumerate(circuit.stage_gate.tolist())]
        for parts in circuit.parts:
            if parts.gate is not None:
                word = parts.role.split()[0] if parts.kind == "switch" else f"connect{len(gated)}"
                gated += [(int(gate), int(stage), word) for gate, stage in zip(parts.gate, parts.stage, strict=True)]
        for gate, stage, word in gated:
            if gate not in known:
                known.add(gate)
                net, meaning = f"{word}_{circuit.stage_names[stage]}", f"{word} of the {circuit.purposes[stage]}"
                yield Channel("switch", 0, net, stage, int(circuit.stage_port[stage]), meaning, 1.0, gate)
