"""Simulate the op-amp circuit without ngspice, from the same stages as its netlist."""

import math

import numpy as np
from scipy import sparse

from voltbound.analog.machine import Detail, MachineError, Recording
from voltbound.analog.ode.companion import Deadline
from voltbound.analog.ode.gear import STEP_ERROR, history_from
from voltbound.analog.ode.opamp_stage import Amplifier
from voltbound.analog.ode.opamp_step import Circuit, Work, take_steps
from voltbound.analog.ode.unsymmetric import analyse_unsymmetric
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.netlist.opamp import saturation_current
from voltbound.circuits.network import Network
from voltbound.circuits.numerics.arrays import Rows, as_csr, row_numbers, sums_by
from voltbound.circuits.numerics.checkpoints import checkpoint
from voltbound.circuits.opamps.settings import Noise, Settings, Switchboard
from voltbound.circuits.opamps.stages import Stage

_RECORDING_ERROR = 2e-6  # allowed in a step of an accurate transient, as a fraction of full scale
# The weight of a limit's output in that error, and in a pass's. It jumps whenever a diode switches.
_RECORDED_OUTPUT, _FOLLOWED_OUTPUT = 0.1, 0.02
_LEAST_LOAD = 1e-9  # keeps the output of a stage that feeds nothing defined


class OdeOpamps:
    """The `ode` simulator of op-amp stages."""

    name = "ode"

    def load(self, network: Network, stages: list[Stage], switchboard: Switchboard, hardware: Hardware) -> None:
        self._network, self._switchboard, ohms = network, switchboard, network.resistance
        inverts = np.array([stage.kind == "inverter" for stage in stages])
        unknown = np.cumsum(~inverts) - 1
        rows, columns, size = unknown[switchboard.consumers], unknown[switchboard.suppliers], int(unknown[-1]) + 1
        apart = rows != columns
        ends = np.append(rows[apart], columns[apart]), np.append(columns[apart], rows[apart])
        pattern = as_csr((np.ones(len(ends[0])), ends), (size, size))
        slots = (row_numbers(pattern).astype(np.int64) * size + pattern.indices).searchsorted(rows * size + columns)
        self._factor = analyse_unsymmetric(as_csr((0, size)), pattern)
        self._conductances = ohms / np.array([value for stage in stages for _, value in stage.inputs], dtype=float)
        fields = [(s.feedback, s.capacitance, s.leak, s.reference_ohms, s.offset) for s in stages]
        feedback, capacitance, leak, reference_ohms, offset = np.array(fields).T
        self._references, blank = ohms / reference_ohms, np.zeros(len(stages))
        start = np.append(0, np.cumsum([len(stage.inputs) for stage in stages])).astype(np.uint32)
        self._circuit = Circuit(
            amplifier=_amplifier(network, hardware),
            integrators=sum(stage.output.startswith(("x", "nx")) for stage in stages),
            inputs=Rows(start, switchboard.suppliers.astype(np.uint32), self._conductances),
            conductance=blank,
            load=blank,
            feedback=feedback / ohms,
            capacitance=capacitance / network.capacitance,
            leak=ohms / leak,
            reference=blank,
            offset=offset / network.full_scale,
            swing=blank,
            live=inverts,
            inverts=inverts,
            noise=np.zeros((2, len(stages), 0)),
            radians=np.zeros((2, len(stages), 0)),
            unknown=unknown,
            slots=np.where(apart, slots, -1),
        )
        self._work = Work._make(np.zeros(length) for length in (*[len(stages)] * 6, size, pattern.nnz))
        # Which outputs make up the levels, and then the reactions.
        read = [(k, stage) for k, stage in enumerate(stages) if stage.kind != "inverter"]
        signals = [s.port - network.rows if s.kind == "integrator" else network.variables + s.port for _, s in read]
        weights = [stage.sign * network.full_scale for _, stage in read], (signals, [k for k, _ in read])
        self.probes = sparse.csr_array(weights, (network.variables + network.ports, len(stages)))

    def circuit(self, settings: Settings, noise: Noise | None = None) -> Circuit:
        """The loaded circuit at these settings."""
        network, switchboard, count = self._network, self._switchboard, len(settings.live)
        conductances = self._conductances * (
            settings.live[switchboard.consumers] & settings.live[switchboard.suppliers]
        )
        references = self._references * (settings.reference != 0)
        circuit = self._circuit._replace(
            inputs=self._circuit.inputs._replace(values=conductances),
            conductance=sums_by(switchboard.consumers, conductances, count) + references + _LEAST_LOAD,
            load=sums_by(switchboard.suppliers, conductances, count) + _LEAST_LOAD,
            reference=references * settings.reference / network.full_scale,
            swing=settings.swing,
            live=settings.live,
        )
        if noise is None:
            return circuit
        units = np.array([1.0, network.resistance])[:, None, None] / network.full_scale
        return circuit._replace(
            noise=noise.amplitudes * units, radians=2 * math.pi * network.time_constant * noise.hertz
        )

    def run(
        self, settings: Settings, noise: Noise | None, duration: float, moments: int, deadline: float, detail: Detail
    ) -> Recording:
        network, circuit, count = self._network, self.circuit(settings, noise), len(settings.live)
        error, output = (_RECORDING_ERROR, _RECORDED_OUTPUT) if detail == "accurate" else (STEP_ERROR, _FOLLOWED_OUTPUT)
        weights = np.repeat([0.0, 1.0, output], count) / error
        history = history_from(np.zeros(4 * count), min(1 / circuit.amplifier.bandwidth, 1.0) * error ** (1 / 3))
        end, steps = duration / network.time_constant, moments if detail == "end" else 1
        times, outputs = [0.0], [np.zeros(count)]
        with Deadline(deadline):
            while history.time[0] < end and (len(times) - 1) * steps < moments:
                if not take_steps(circuit, self._work, self._factor, history, weights, end, steps):
                    raise MachineError("the transient could not be followed")
                times.append(float(history.time[0]))
                outputs.append(history.states[0, 2 * count : 3 * count].copy())
                checkpoint()
        signals = (self.probes @ np.array(outputs).T).T
        return Recording(np.array(times) * network.time_constant, *np.hsplit(signals, [network.variables]))

    def close(self) -> None:
        """Nothing is held outside Python's own memory."""


def _amplifier(network: Network, hardware: Hardware) -> Amplifier:
    amperes = network.full_scale / network.resistance
    return Amplifier(
        bandwidth=1 / hardware.lag,
        gain=hardware.amplifier_gain,
        rail=hardware.rail,
        slew=hardware.slew_rate * network.time_constant / network.full_scale,
        most_current=hardware.output_current / amperes,
        thermal=hardware.thermal,
        saturation=saturation_current(hardware) / amperes,
    )
