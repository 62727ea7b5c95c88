"""Make a circuit into a whole board: every part stays in, real switches do what its gates did, and headers feed it."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from voltbound.circuits.circuit import ALWAYS, Circuit
from voltbound.circuits.elements import GROUND, Parts
from voltbound.circuits.export.channels import DISCHARGE, BoardChannels
from voltbound.circuits.export.packages import UNITS_IN_A_CHIP, chip_for
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.imperfections import realised
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.numerics.arrays import Indices

SUPPLIES, LOGIC_VOLTS, DECOUPLING = ("vplus", "vminus", "vlogic"), 5.0, "decoupling"
_PIN_FARADS, _BULK_FARADS = 1e-7, 1e-5  # at each supply pin of a package, and where each supply comes in
_CHANNELS_ON_A_HEADER = 15  # and a ground


def as_built(circuit: Circuit, mismatch: Mismatch) -> Circuit:
    """The circuit with the errors of one machine's board. Its converters are elsewhere, and it has no noise."""
    quiet = replace(mismatch.hardware, amplifier_noise=0, noise_temperature=0)
    exact = circuit.rewritten(parts if parts.channel is None else replace(parts, key=None) for parts in circuit.parts)
    return realised(exact, replace(mismatch, hardware=quiet))


def whole_board(circuit: Circuit, channels: BoardChannels, hardware: Hardware) -> Circuit:
    """`circuit` is that of the channels, with stock values or with errors. Its parts keep their designators."""
    return _Builder(circuit, channels, hardware).board


class _Builder:
    def __init__(self, circuit: Circuit, channels: BoardChannels, hardware: Hardware) -> None:
        self.board = board = circuit.rewritten()
        self._circuit, self._switches, self._cuts = circuit, list[Parts](), 0
        lines = self._outer_nets([line.net for line in channels.switches])
        # For each gate, the net of its line, and the level of that line at which the gate is on.
        self._lines = {line.target: (net, 1) for line, net in zip(channels.switches[1:], lines[1:], strict=True)}
        for gate, other in circuit.opposite_gates.T.tolist():
            self._lines[gate] = self._lines[other][0], 0
        muted = self._mute(channels)
        for parts in circuit.parts:
            if parts.kind == "switch" and parts.gate is not None:
                self._add_switches(parts.role, parts.stage, parts.pins, parts.gate)
            elif parts.channel is not None:
                board.net_stage[parts.pins[0]] = -1  # a DAC drives it, through a header
            else:
                board.parts.append(replace(parts if parts.parasitic else self._cut(parts, muted), gate=None))
            if parts.kind == "capacitor" and not parts.parasitic:
                pins = np.vstack([parts.pins, np.full(len(parts), lines[DISCHARGE])])
                self._switches.append(Parts("analog switch", "discharge", parts.stage, pins, np.ones(len(parts))))
        board.parts += self._switches
        board.stage_gate, board.supplies = np.full_like(board.stage_gate, ALWAYS), hardware.amplifier_rails
        self._add_edge(channels)

    def _outer_nets(self, names: list[str]) -> list[int]:
        return list(self.board.nets("", np.full(len(names), -1), np.array(names)).tolist())

    def _add_switches(self, role: str, stages: Indices, ends: Any, gates: Indices, while_on: bool = True) -> None:
        if len(stages):
            nets, levels = np.array([self._lines[gate] for gate in gates.tolist()]).T
            levels = levels if while_on else 1 - levels
            self._switches.append(Parts("analog switch", role, stages, np.vstack([*ends, nets]), levels.astype(float)))

    def _mute(self, channels: BoardChannels) -> Indices:
        """Hold an inverting stage at zero by a short across its feedback, which is out of the signal's path.

        Returns the gates that need no other switch.
        """
        nominal, muted = channels.circuit, []
        outputs, counts = np.zeros(len(nominal.stage_names), dtype=np.int64), np.zeros(len(nominal.stage_names))
        outputs[nominal.net_stage[channels.adc_nets]] = channels.adc_nets
        np.add.at(counts, nominal.net_stage[channels.adc_nets], 1)
        for parts in (parts for parts in nominal.parts if parts.kind == "op-amp"):
            gates = nominal.stage_gate[parts.stage]
            kept = np.isin(gates, list(self._lines)) & (parts.pins[0] == GROUND) & (counts[parts.stage] == 1)
            stages = parts.stage[kept]
            self._add_switches("mute", stages, (parts.pins[1, kept], outputs[stages]), gates[kept], while_on=False)
            muted += gates[kept].tolist()
        return np.array(muted, dtype=np.int64)

    def _cut(self, parts: Parts, muted: Indices) -> Parts:
        """Put a switch in series with each part that has a gate, or that joins a stage which has one to another."""
        circuit, switched = self._circuit, np.setdiff1d(list(self._lines), muted)
        if len(parts.pins) != 2:
            return parts
        stages, pins = circuit.net_stage[parts.pins], parts.pins.copy()
        crosses = (stages[0] != stages[1]) & (stages >= 0).all(axis=0)
        gated = [(end, np.where(crosses, circuit.net_gate[parts.pins[end]], ALWAYS)) for end in (0, 1)]
        if parts.gate is not None:
            gated.append((1, np.where(self._is_shorted(parts), ALWAYS, parts.gate)))
        for end, gates in gated:
            kept = np.isin(gates, switched)
            count, own = int(kept.sum()), parts.stage[kept]
            between, self._cuts = self.board.nets("k", own, self._cuts + np.arange(count)), self._cuts + count
            self._add_switches("disconnect", own, (between, pins[end, kept]), gates[kept])
            pins[end, kept] = between
        return replace(parts, pins=pins)

    def _is_shorted(self, parts: Parts) -> list[bool]:
        """Whether a closed switch lies across each part whenever its gate is off."""
        opposite = dict(zip(*self._circuit.opposite_gates.tolist(), strict=True))

        def ends(table: Parts) -> Any:
            gates = [] if table.gate is None else table.gate.tolist()
            return zip(map(frozenset, table.pins.T.tolist()), gates, strict=True)

        shorts = {short for table in self._circuit.parts if table.kind == "switch" for short in ends(table)}
        return [(nets, opposite.get(gate)) in shorts for nets, gate in ends(parts)]

    def _add_edge(self, channels: BoardChannels) -> None:
        board, supplies = self.board, self._outer_nets(list(SUPPLIES))
        number = {name: net for net, name in enumerate(board.net_names)}
        kinds = {"DAC inputs": channels.dacs, "ADC outputs": channels.adcs, "switch lines": channels.switches}
        for purpose, own in kinds.items():
            stage = board.stages([purpose], np.array([-1]), purpose)
            for first in range(0, len(own), _CHANNELS_ON_A_HEADER):
                some = own[first : first + _CHANNELS_ON_A_HEADER]
                pins = [*(number[channel.net] for channel in some), GROUND]
                board.add("header", " ".join([*(channel.name for channel in some), "GND"]), stage, pins)
        stage = board.stages(["supplies"], np.array([-1]), "supplies")
        volts = f"+{board.supplies:g}V -{board.supplies:g}V +{LOGIC_VOLTS:g}V GND"
        board.add("header", volts, stage, [*supplies, GROUND])
        units = Counter(chip_for(parts.kind, value) for parts in board.parts for value in parts.values.tolist())
        pins_fed = Counter[str]()
        for chip, count in units.items():
            pins_fed.update({net: math.ceil(count / UNITS_IN_A_CHIP) for _, net in (chip.supplies if chip else ())})
        for name, net in zip(SUPPLIES, supplies, strict=True):
            farads = [_BULK_FARADS, *[_PIN_FARADS] * pins_fed[name]]
            board.add("capacitor", DECOUPLING, stage.repeat(len(farads)), (net, GROUND), farads)
