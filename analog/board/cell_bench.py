"""A bench for a user's cells: copies of one cell side by side, each with its own steps at its inputs."""

from typing import NamedTuple

import numpy as np

from voltbound.analog.board.board import Board
from voltbound.analog.machine import MachineError, Simulator
from voltbound.circuits.circuit import Circuit
from voltbound.circuits.elements import GROUND
from voltbound.circuits.export.spice import Netlist
from voltbound.circuits.families._cells import CellFamily
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Leak, Network, Sources
from voltbound.numerics.arrays import Floats, Indices, as_csr

_MOMENTS = 4000  # of a transient; one that needs more oscillates, and has shown it by then
_LOOP_LEAK, _LOOP_COST, _LOOP_SUM = 0.05, 0.1, 0.3  # as shares of full scale


class Response(NamedTuple):
    """Outputs in shares of full scale, with a column for each, at these times in seconds."""

    times: Floats
    outputs: Floats


class CellBench:
    """Its methods take seconds and shares of full scale, and raise MachineError if ngspice fails."""

    def __init__(self, simulator: Simulator, family: CellFamily, hardware: Hardware, deadline: float) -> None:
        self._simulator, self._family, self._hardware, self._deadline = simulator, family, hardware, deadline

    def cells(self, name: str, inputs: Floats, duration: float) -> Response:
        """Drive a VARIABLE or a ROW for each row of `inputs`, which has the signal and the two limits."""
        circuit, stages = self._circuit(name, inputs)
        pins = [circuit.nets(prefix, stages) for prefix in ("in", "lower", "upper", "out")]
        for nets, shares in zip(pins, inputs.T, strict=False):
            circuit.add("voltage source", "input", stages, (nets, GROUND), shares, channel=0 * stages)
        circuit.add("subcircuit", name, stages, pins, model=self._family.model(name), stem=name)
        return self._run(circuit, pins[-1], duration)

    def coefficients(self, inputs: Floats, duration: float) -> Response:
        """Drive a COEFFICIENT for each row of a signal and a weight. The outputs are the products."""
        (circuit, stages), ohms = self._circuit("coefficient", inputs), self._hardware.resistance
        given, summing, out = (circuit.nets(prefix, stages) for prefix in ("in", "sum", "out"))
        circuit.add("voltage source", "input", stages, (given, GROUND), inputs[:, 0], channel=0 * stages)
        model = self._family.model("coefficient")
        circuit.add("resistor", "coefficient", stages, (given, summing), ohms / inputs[:, 1], model=model)
        circuit.add("voltage source", "virtual ground", stages, (summing, GROUND), 0.0)
        circuit.add("ccvs", "summer", stages, (out, GROUND, summing), ohms)
        return self._run(circuit, out, duration)

    def loop(self, duration: float) -> Response:
        """Close the smallest loop on the board: one variable that one row holds. The outputs are x and y."""
        network = self._network()
        board = Board(self._simulator, self._family, Mismatch(self._hardware, 0))
        board.load(network)
        lower, upper = np.array([_LOOP_SUM, -np.inf]), np.array([_LOOP_SUM, np.inf])
        board.set_sources(network.in_units(Sources(np.array([_LOOP_COST]), lower, upper, np.zeros(2))))
        times, levels, reactions, _ = board.trace(duration, _MOMENTS, self._deadline)
        return Response(times, np.hstack([levels, reactions[:, :1]]) / network.full_scale)

    def _network(self) -> Network:
        hardware, no_diodes = self._hardware, np.zeros(2, dtype=bool)
        return Network(
            self._family,
            turns=as_csr(np.ones((1, 1))),
            coupling=as_csr((1, 1)),
            has_lower=no_diodes,
            has_upper=no_diodes,
            clamped=np.array([True, False]),
            resistance=hardware.resistance,
            capacitance=hardware.capacitance,
            full_scale=hardware.full_scale,
            leak=Leak(np.full(1, _LOOP_LEAK), np.full(1, _LOOP_LEAK)),
        )

    def _circuit(self, name: str, inputs: Floats) -> tuple[Circuit, Indices]:
        circuit = Circuit(self._network())
        return circuit, circuit.stages(range(len(inputs)), np.zeros(len(inputs), dtype=np.int64), name)

    def _run(self, circuit: Circuit, outputs: Indices, duration: float) -> Response:
        """Every source follows the first channel, which is set to full scale."""
        volts, unused = self._hardware.full_scale, np.zeros(2)
        self._simulator.load(circuit, self._hardware, outputs)
        settings = circuit.settings(Sources(np.full(1, volts), unused, unused, unused))
        [(times, values)] = self._simulator.run(settings, duration, _MOMENTS, self._deadline, "traced")
        self._check_models(Netlist(circuit, settings, self._hardware, designated=False))
        return Response(times, values / volts)

    def _check_models(self, netlist: Netlist) -> None:
        """ngspice goes on without a parameter that it does not know, and only it knows those of the large models."""
        from voltbound.analog.spice.machine import SpiceSimulator

        assert isinstance(self._simulator, SpiceSimulator)
        if not netlist.cells[0].cell.has_transistors:
            return
        if complaint := self._simulator.process.call("refusal_of", str(netlist), deadline=self._deadline):
            raise MachineError(f"ngspice says: {complaint}")
