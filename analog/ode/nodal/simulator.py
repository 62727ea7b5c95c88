"""The `ode` simulator of any circuit."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from voltbound.analog.machine import HEADROOM, Deadline, Detail, MachineError, Traits
from voltbound.analog.ode.linear.lu import allocate, enlarged
from voltbound.analog.ode.nodal import steps
from voltbound.analog.ode.nodal.branches import Lowered
from voltbound.analog.ode.nodal.devices import Companions
from voltbound.analog.ode.nodal.equations import OWN, equations_of
from voltbound.analog.ode.nodal.gear import history_for
from voltbound.analog.ode.nodal.steps import ACCEPTED, Run, State
from voltbound.circuits.circuit import Circuit, Settings
from voltbound.circuits.hardware.amplifiers import with_opamps_expanded
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.imperfections import BANDS
from voltbound.numerics.arrays import Floats, Indices

_LONGEST_WAIT = 1e6  # in time constants; a longer step would make the nodal matrix more ill-conditioned
# For a pass, and then for an accurate transient: the error allowed in a step, as a share of full scale; the weight in
# it of an amplifier's own charge, which follows the rest closely; and the first step, in time constants.
_STEP_ERRORS, _PARASITIC_WEIGHTS, _FIRST_STEPS = (2e-4, 6e-7), (0.0, 0.04), (5e-3, 1e-7)
_STRIDE = 4  # once an accurate transient has used one in this many of its moments, it keeps as few of its steps
_LEAST_MOMENTS = 500  # of an accurate transient, so that even a quiet one has points to plot
_LEAST_STEP_MOMENTS = 50  # the same for each period of sources that step
_SETTLED, _FIRST_SETTLING_STEP = 1e-7, 10.0
_MOST_SETTLING_STEPS = 400  # the reading is then taken wherever the circuit has got to
_CHUNK = 2**18  # voltages that are recorded at a time


class NodalSimulator:
    """Follows a circuit by Gear's method, or settles it by long backward-Euler steps."""

    name = "ode"
    traits = Traits(headroom=HEADROOM, longest_wait=_LONGEST_WAIT, reprograms_quickly=True)

    def load(self, circuit: Circuit, hardware: Hardware, wanted: Indices) -> None:
        self.circuit = expanded = with_opamps_expanded(circuit, hardware)
        self.lowered = lowered = Lowered(expanded)
        self.equations, self.active = equations_of(lowered, expanded.net_gate)
        network, own, size = circuit.network, len(circuit.net_names), self.equations.size
        self._units = np.where(wanted < own, network.full_scale, network.full_scale / network.resistance)
        wanted = np.where(wanted < own, wanted, wanted + len(expanded.net_names) - own)
        stores, branches, listed = self.active.ends.tolist()
        self.state = State(
            vector=np.zeros(size + 1 + lowered.settings_end - lowered.one),
            driven=np.zeros(size + 1),
            fixed=np.zeros(listed),
            control=np.zeros(listed),
            points=np.zeros((2 * ACCEPTED, branches - stores)),
            multipliers=np.zeros(OWN + branches - stores),
            device_error=np.zeros(1 if network.devices else 0),
            charges=np.zeros(len(lowered.branches.nets)),
            tones=np.zeros((2, sum(len(parts) for parts in circuit.parts if parts.noise), BANDS)),
            counts=np.zeros(3, dtype=np.int64),
        )
        lu = allocate(size, 2 * size + min(2 * len(self.active.stamps.multiplier), 100 * size))
        self._run = Run(self.equations, self.active, lu, self.state, history_for(stores), wanted)
        self._on, self._charged, self._time_constant = b"", False, network.time_constant

    def settle(self, settings: Settings, duration: float, discharged: bool, deadline: float) -> Floats:
        end, records = duration / self._time_constant, np.empty((1, len(self._units) + 1))
        self._start(settings, discharged, _FIRST_SETTLING_STEP if discharged else end, 1.0, 0.0)
        self._step(deadline, end, _SETTLED, 0.0, _MOST_SETTLING_STEPS, records)
        self._keep_charges()
        return np.asarray(records[0, 1:] * self._units)

    def run(
        self, settings: Settings, duration: float, moments: int, deadline: float, detail: Detail
    ) -> Iterator[tuple[Floats, Floats]]:
        accurate, end, width = detail == "accurate", duration / self._time_constant, len(self._units) + 1
        error, longest = _STEP_ERRORS[accurate], end / _LEAST_MOMENTS if accurate else end
        self._start(settings, True, _FIRST_STEPS[accurate], error, _PARASITIC_WEIGHTS[accurate])
        stride, left = (moments, 1) if detail == "end" else (1, moments)
        while self._run.history.time[0] < end and left > 0:
            records = np.empty((min(left, _CHUNK // width + 1, moments // _STRIDE + 1), width))
            count, left = (
                self._step(deadline, end, error, longest, stride, records),
                left - len(records),
            )
            yield records[:count, 0] * self._time_constant, records[:count, 1:] * self._units
            stride = _STRIDE if accurate and left < moments - moments // _STRIDE else 1

    def run_steps(
        self, steps: Sequence[Settings], period: float, moments: int, deadline: float
    ) -> Iterator[tuple[Floats, Floats]]:
        length, error, width = period / self._time_constant, _STEP_ERRORS[True], len(self._units) + 1
        for k, settings in enumerate(steps):
            if k:
                self._keep_charges()
            self._start(settings, not k, _FIRST_STEPS[True], error, _PARASITIC_WEIGHTS[True])
            self._run.history.time[0], end = k * length, (k + 1) * length
            while self._run.history.time[0] < end and moments > 0:
                records = np.empty((min(moments, _CHUNK // width + 1), width))
                count = self._step(deadline, end, error, length / _LEAST_STEP_MOMENTS, 1, records)
                moments -= count
                yield records[:count, 0] * self._time_constant, records[:count, 1:] * self._units

    def _keep_charges(self) -> None:
        stores, self._charged = self.active.listed[: self.active.ends[0]], True
        self.state.charges[:], self.state.charges[stores] = 0.0, self._run.history.states[0, : len(stores)]

    def close(self) -> None:
        """Nothing is held outside Python's own memory."""

    def _start(
        self, settings: Settings, discharged: bool, first_step: float, error: float, least_weight: float
    ) -> None:
        state, on = self.state, settings.on.tobytes()
        if switched := on != self._on:
            self._on = b""  # a checkpoint can end this halfway
            while not steps.switch(self._run, settings.on):
                self._run = self._run._replace(lu=enlarged(self._run.lu))
            self._on = on
        if discharged and self._charged:
            state.charges[:], self._charged = 0.0, False
        if tones := settings.tones:
            state.tones[:] = tones.amplitudes, 2 * math.pi * self._time_constant * tones.hertz
        steps.start(self._run, settings.inputs, switched or discharged, float(first_step), error, least_weight)
        if (switched or discharged) and self.circuit.network.devices:
            self._companions, state.control[:] = Companions(self.circuit, self.lowered, self.active, state), 0.0
            self._companions.linearise()
            state.points[ACCEPTED:] = state.points[:ACCEPTED]

    def _step(self, deadline: float, end: float, tolerance: float, longest: float, stride: int, records: Floats) -> int:
        on, self._on = self._on, b""
        token = steps.devices.set(self._companions.linearise) if self.circuit.network.devices else None
        try:
            with Deadline(deadline):
                count = steps.take_steps(self._run, float(end), tolerance, float(longest), stride, records)
            if count < 0:
                raise MachineError("the transient could not be followed")
        except BaseException:
            self._run.lu.work[:] = 0.0
            raise
        finally:
            if token:
                steps.devices.reset(token)
        self._on = on
        return count
