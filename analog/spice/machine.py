"""The `spice` machine, which simulates a network in ngspice."""

import time

import numpy as np

from voltbound.analog.machine import MOST_MOMENTS, MachineError, Reading, Recording, Traits, completed
from voltbound.analog.spice.library import find_library
from voltbound.analog.spice.process import START_SECONDS, SpiceProcess
from voltbound.circuits.netlist.ideal import HEADROOM, SETTLING_OPTIONS, Netlist, Probe, settings, transient_options
from voltbound.circuits.netlist.nonideal import netlist_for
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Matrix, as_csr

_LONGEST_WAIT = 1e5  # in time constants; rounding noise grows with the length of a step
_BASE_TIMEOUT = 5.0  # the seconds that a reading of even the smallest network is allowed
_NONZEROS_A_SECOND = 100  # a reading is allowed one more second for this many coefficients and ports
_TIMEOUT_FACTOR = 10  # and at least this multiple of the longest reading so far
_KILLED_DISCOUNT = _TIMEOUT_FACTOR / 2  # divides the time of a reading that was killed, so that the timeout doubles
_FIRST_STEP_DIVISOR = 100  # a recording's first step resolves the time constant this finely
_RECORDING_SECONDS = 2e-6  # allowed for each time point and each character of the circuit
_NEWTON_ITERATIONS, _NONIDEAL_ITERATIONS = 12, 40  # for one step; a junction needs several for each decade


class SpiceMachine:
    """Drives ngspice in a child process. Creating one raises MachineError if ngspice cannot be loaded."""

    name = "spice"
    traits = Traits(headroom=HEADROOM, longest_wait=_LONGEST_WAIT, reprograms_quickly=False)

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
        self.loads, self._longest_reading = 0, 0.0
        self.simulator_seconds = 0.0  # the wall time spent inside ngspice itself
        self._settings = np.zeros(0)  # the sources as ngspice has them

    def load(self, network: Network) -> None:
        self._network, self._loaded = network, False

    def set_sources(self, sources: Sources) -> None:
        self._sources, self._sources_sent = sources, False

    def discharge(self) -> None:
        self._charged = False

    def settle(self, duration: float, deadline: float) -> Reading:
        began, network = time.monotonic(), self._network
        allowed = self._base_timeout + (network.turns.nnz + network.coupling.nnz + network.ports) / _NONZEROS_A_SECOND
        try:
            return self._settle(duration, min(deadline, began + max(allowed, _TIMEOUT_FACTOR * self._longest_reading)))
        finally:
            seconds = (time.monotonic() - began) / (1 if self.process.alive else _KILLED_DISCOUNT)
            self._longest_reading = max(self._longest_reading, seconds)

    def _settle(self, duration: float, deadline: float) -> Reading:
        self._restart_if_dead()
        if not self._loaded:
            self._send_circuit(deadline)
        changes = self._changed_sources()
        discharge, self._charged = not self._charged, False
        values, seconds = self.process.call("settle", *changes, discharge, duration, deadline=deadline)
        self.simulator_seconds += seconds
        signals = self._probes @ np.frombuffer(values)
        if not np.isfinite(signals).all():
            raise MachineError("ngspice gave a reading that is not a number")
        self._charged = True
        return Reading(signals[: self._network.variables], signals[self._network.variables :])

    def follow(self, duration: float, deadline: float, traced: bool) -> Recording:
        return completed(self.record(duration, MOST_MOMENTS, deadline), duration)

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        netlist = self._netlist(deadline)
        return self.record_circuit(str(netlist), netlist.levels + netlist.reactions, duration, moments, deadline)

    def record_circuit(
        self, circuit: str, probes: list[Probe], duration: float, moments: int, deadline: float, biased: bool = False
    ) -> Recording:
        """Record a netlist that realises the loaded network, from zero or, if `biased`, from its operating point."""
        self._restart_if_dead()
        network, self._loaded, (vectors, weights) = self._network, False, _probe_matrix(probes)
        deck = f"{circuit}.options {transient_options(network, biased)}\n"
        first = min(network.time_constant, duration) / _FIRST_STEP_DIVISOR
        deadline = min(
            deadline,
            time.monotonic()
            + self._base_timeout
            + moments * len(circuit) * _RECORDING_SECONDS * (network.ports if biased else 1),
        )
        columns = self.process.call("record", deck, vectors, first, duration, moments, biased, deadline=deadline)
        times, *values = map(np.frombuffer, columns)
        signals = (weights @ np.array(values)).T
        return Recording(times, signals[:, : network.variables], signals[:, network.variables :])

    def close(self) -> None:
        self.process.kill()

    def _netlist(self, deadline: float) -> Netlist:
        try:
            return netlist_for(self._network, self._sources, deadline)
        except TimeoutError as error:
            raise MachineError(str(error)) from None

    def _restart_if_dead(self) -> None:
        if not self.process.alive:
            self.process.kill()
            self.process, self._loaded = SpiceProcess(self.library), False

    def _changed_sources(self) -> tuple[list[int], list[float]]:
        """Return the indices and values of the sources that differ from ngspice's, and mark them as sent."""
        if self._sources_sent:
            return [], []
        wanted = settings(self._network, self._sources)[self._source_places]
        changed = (wanted != self._settings).nonzero()[0]
        self._settings, self._sources_sent = wanted, True
        return changed.tolist(), wanted[changed].tolist()

    def _send_circuit(self, deadline: float) -> None:
        network = self._network
        netlist = self._netlist(deadline)
        vectors, self._probes = _probe_matrix(netlist.levels + netlist.reactions)
        self._source_places = np.array(list(netlist.source_names))
        self._settings = settings(network, self._sources)[self._source_places]
        deck, sources = f"{netlist}.options {SETTLING_OPTIONS}\n", list(netlist.source_names.values())
        iterations = _NONIDEAL_ITERATIONS if network.parts else _NEWTON_ITERATIONS
        self.process.call("load", deck, sources, vectors, network.time_constant, iterations, deadline=deadline)
        self._loaded, self._charged = True, False
        self.loads += 1


def _probe_matrix(probes: list[Probe]) -> tuple[list[str], Matrix]:
    """Return the ngspice vectors that the probes need, and the matrix that turns them into signals."""
    vectors: dict[str, int] = {}
    terms = [
        (signal, vectors.setdefault(name, len(vectors)), weight)
        for signal, probe in enumerate(probes)
        for name, weight in probe.items()
    ]
    signals, columns, weights = zip(*terms, strict=True)
    return list(vectors), as_csr((weights, (signals, columns)), (len(probes), len(vectors)))
