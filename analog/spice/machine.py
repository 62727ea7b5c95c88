"""The `spice` simulator of any circuit, which is ngspice."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress

import numpy as np

from voltbound.analog.machine import HEADROOM, Deadline, Detail, MachineError, Traits
from voltbound.analog.spice.ladder import LADDER, Rung
from voltbound.analog.spice.library import find_library
from voltbound.analog.spice.origins import origin_of
from voltbound.analog.spice.process import START_SECONDS, SpiceProcess
from voltbound.circuits.circuit import Circuit, Settings
from voltbound.circuits.export.spice import SETTLING_OPTIONS, Netlist
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.numerics.arrays import Floats, Indices

_LONGEST_WAIT = 1e5  # in time constants; rounding noise grows with the length of a step
_BASE_TIMEOUT = 5.0  # the seconds that a reading of even the smallest network is allowed
_NONZEROS_A_SECOND = 100  # a reading is allowed one more second for this many coefficients and ports
_TIMEOUT_FACTOR = 10  # and at least this multiple of the longest reading so far
_KILLED_DISCOUNT = _TIMEOUT_FACTOR / 2  # divides the time of a reading that was killed, so that the timeout doubles
_FIRST_STEP_DIVISOR = 100  # a recording's first step resolves the time constant this finely
_RECORDING_SECONDS = 2e-6  # allowed for each time point and each character of the circuit
_NEWTON_ITERATIONS, _NONIDEAL_ITERATIONS = 12, 40  # for one step; a junction needs several for each decade
_BRISK_MOMENTS = 1000  # about ten times what a pass usually takes
_POWER_UP = 2.0  # times the run that follows; it precedes all passes on a real machine, so no pass is charged for it

_log = logging.getLogger(__name__)


class SpiceSimulator:
    """Drives ngspice in a child process. Creating one raises MachineError if ngspice cannot be loaded."""

    name = "spice"
    traits = Traits(headroom=HEADROOM, longest_wait=_LONGEST_WAIT, reprograms_quickly=False, slow=True)

    def __init__(self, timeout: float = _BASE_TIMEOUT) -> None:
        """Start the child process.

        `timeout` is the least timeout of a reading, in seconds. It grows with the network's size and with the longest
        reading so far. A child that misses it is replaced.
        """
        library = find_library()
        if library is None:
            raise MachineError("ngspice's shared library was not found")
        self.library, self._base_timeout = library, timeout
        self.process = SpiceProcess(library)
        try:
            self.version, self.has_klu = self.process.call("describe", deadline=time.monotonic() + START_SECONDS)
        except MachineError:
            self.close()
            raise
        self.loads, self._longest_reading, self.rung = 0, 0.0, LADDER[0]
        self._needs_steps = False
        self._later: list[tuple[float, Settings]] = []  # the moments at which the sources of a run step
        self._values: Floats = np.zeros(0)  # of the sources, as ngspice has them
        self.simulator_seconds = 0.0  # the wall time spent inside ngspice itself

    def load(self, circuit: Circuit, hardware: Hardware, wanted: Indices) -> None:
        self._circuit, self._hardware, self._wanted, self._loaded = circuit, hardware, wanted, False
        self._has_models = bool(hardware.part_models) or any(parts.model for parts in circuit.parts)

    def settle(self, settings: Settings, duration: float, discharged: bool, deadline: float) -> Floats:
        began, network = time.monotonic(), self._circuit.network
        allowed = self._base_timeout + (network.turns.nnz + network.coupling.nnz + network.ports) / _NONZEROS_A_SECOND
        deadline = min(deadline, began + max(allowed, _TIMEOUT_FACTOR * self._longest_reading))
        try:
            return self._settle(settings, duration, discharged, deadline)
        finally:
            seconds = (time.monotonic() - began) / (1 if self.process.alive else _KILLED_DISCOUNT)
            self._longest_reading = max(self._longest_reading, seconds)

    def _settle(self, settings: Settings, duration: float, discharged: bool, deadline: float) -> Floats:
        self._restart_if_dead()
        if not self._loaded:
            self._send_circuit(settings, deadline)
            discharged = True
        wanted = self._gains * settings.inputs[self._channels]
        changed, self._values = (wanted != self._values).nonzero()[0], wanted
        changes = changed.tolist(), wanted[changed].tolist()
        values, seconds = self.process.call("settle", *changes, discharged, duration, deadline=deadline)
        self.simulator_seconds += seconds
        found = np.zeros(len(self._wanted))
        found[self._present] = np.frombuffer(values)
        if not np.isfinite(found).all():
            raise MachineError("ngspice gave a reading that is not a number")
        return found

    def _send_circuit(self, settings: Settings, deadline: float) -> None:
        """Every gate is on, so that a new setting only alters sources. One with no limit stands far out of the way."""
        netlist, vectors = self._netlist(settings._replace(on=np.ones_like(settings.on)), deadline)
        sources, self._channels, self._gains = netlist.sources()
        self._values, deck = self._gains * settings.inputs[self._channels], f"{netlist}.options {SETTLING_OPTIONS}\n"
        iterations = _NEWTON_ITERATIONS if self._hardware.ideal else _NONIDEAL_ITERATIONS
        time_constant = self._circuit.network.time_constant
        self.process.call("load", deck, sources, vectors, time_constant, iterations, deadline=deadline)
        self._loaded, self.loads = True, self.loads + 1

    def run(
        self, settings: Settings, duration: float, moments: int, deadline: float, detail: Detail
    ) -> Iterator[tuple[Floats, Floats]]:
        """A failure is tried again on the other rungs of the ladder. The next run starts on the one that served."""
        self._loaded, errors = False, []
        rungs = dict.fromkeys((self.rung, *LADDER)) if self._has_models else LADDER[:1]
        # A sharp edge can defeat the tolerances of an accurate transient. A user's amplifier never has those.
        attempts = [(rung, detail == "accurate" and not k) for k, rung in enumerate(rungs)]
        if detail == "accurate" and not self._hardware.amplifier_model:
            attempts.insert(1, (attempts[0][0], False))
        for rung, accurate in attempts:
            try:
                brisk = None if detail == "accurate" else self._brisk_pass(settings, duration, deadline, rung)
                served, recording = brisk or (rung, self._record(settings, duration, moments, deadline, rung, accurate))
            except MachineError as error:
                errors.append(str(error))
                if not (self.process.alive or (self._has_models and time.monotonic() < deadline)):
                    break
                continue
            if served != self.rung:
                _log.info("ngspice follows the circuit with %s", served.name)
            self.rung = served
            yield recording
            return
        origin = origin_of(errors[0], self._hardware)
        raise MachineError(errors[0] + (f" (see {origin.file}, line {origin.line})" if origin else ""))

    def run_steps(
        self, steps: Sequence[Settings], period: float, moments: int, deadline: float
    ) -> Iterator[tuple[Floats, Floats]]:
        self._later = [(k * period, settings) for k, settings in enumerate(steps) if k]
        try:
            yield from self.run(steps[0], len(steps) * period, moments, deadline, "accurate")
        finally:
            self._later = []

    def _brisk_pass(
        self, settings: Settings, duration: float, deadline: float, rung: Rung
    ) -> tuple[Rung, tuple[Floats, Floats]] | None:
        """A fast macromodel may converge, yet creep along on the rounding noise of its inner nodes.

        Looser tolerances cure that. If they do not, the circuit itself needs the steps, and is not hurried again.
        """
        if rung.tolerance or self._needs_steps or not self._hardware.amplifier_model:
            return None
        for tried in (rung, *(looser for looser in LADDER if looser.tolerance and not looser.powers_up)):
            with suppress(MachineError) if tried.tolerance else nullcontext():
                times, values = self._record(settings, duration, _BRISK_MOMENTS, deadline, tried, accurate=False)
                if len(times) < _BRISK_MOMENTS - 1:
                    return tried, (times, values)
        self._needs_steps = True
        return None

    def _record(
        self, settings: Settings, duration: float, moments: int, deadline: float, rung: Rung, accurate: bool
    ) -> tuple[Floats, Floats]:
        self._restart_if_dead()
        network = self._circuit.network
        start = _POWER_UP * duration if rung.powers_up else 0.0
        netlist, vectors = self._netlist(settings, deadline, start)
        supplied, options = netlist.from_bias_point, rung.options(netlist.transient_options(accurate), self._hardware)
        deck, start = f"{netlist}.options {options}\n", start * supplied
        allowed = self._base_timeout + moments * len(deck) * _RECORDING_SECONDS * (network.ports if supplied else 1)
        first_step = min(network.time_constant, duration) / _FIRST_STEP_DIVISOR
        run = deck, vectors, first_step, start + duration, moments, supplied and not start, start, self._has_models
        columns = self.process.call("record", *run, deadline=min(deadline, time.monotonic() + allowed))
        times, *waves = map(np.frombuffer, columns)
        values = np.zeros((len(times), len(self._wanted)))
        values[:, self._present] = np.array(waves).T
        return np.maximum(times - start, 0.0), values

    def close(self) -> None:
        self.process.kill()

    def _netlist(self, settings: Settings, deadline: float, power_up: float = 0.0) -> tuple[Netlist, list[str]]:
        """The netlist, and the names of the wanted quantities that it has."""
        with Deadline(deadline):
            netlist = Netlist(
                self._circuit,
                settings,
                self._hardware,
                bool(self._hardware.part_models),
                power_up=power_up,
                later=self._later,
            )
        vectors = netlist.vectors(self._wanted)
        self._present = np.array([name is not None for name in vectors])
        return netlist, [name for name in vectors if name]

    def _restart_if_dead(self) -> None:
        if not self.process.alive:
            self.process.kill()
            self.process, self._loaded = SpiceProcess(self.library), False
