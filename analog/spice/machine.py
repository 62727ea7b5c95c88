"""The ngspice machine."""

import time

import numpy as np

from analog.machine import MachineError, Reading, Traits
from analog.spice.library import find_library
from analog.spice.process import SpiceProcess
from circuits.arrays import tidy
from circuits.netlist import HEADROOM, SETTLING_OPTIONS, Netlist, settings
from circuits.network import Network, Sources

_START_SECONDS = 60.0


class SpiceMachine:
    """Raises MachineError, with the reason, where ngspice cannot be loaded."""

    name = "spice"
    traits = Traits(HEADROOM, longest_wait=1e5, reprograms_quickly=False)

    def __init__(self, patience: float = 120.0) -> None:
        """A child that says nothing for `patience` seconds counts as stuck, and is replaced."""
        library = find_library()
        if library is None:
            raise MachineError("ngspice's shared library was not found")
        self.library, self._patience = library, patience
        self.process = SpiceProcess(library)
        try:
            self.version, self.has_klu = self.process.call("describe", deadline=time.monotonic() + _START_SECONDS)
        except MachineError:
            self.close()
            raise
        self.loads = 0
        self.simulator_seconds = 0.0  # the wall time spent inside ngspice itself
        self._settings = np.zeros(0)  # the sources as ngspice has them

    def load(self, network: Network) -> None:
        self._network, self._loaded = network, False

    def set_sources(self, sources: Sources) -> None:
        self._sources, self._sources_sent = sources, False

    def discharge(self) -> None:
        self._charged = False

    def settle(self, duration: float, deadline: float) -> Reading:
        deadline = min(deadline, time.monotonic() + self._patience)
        if not self.process.alive:
            self.process.kill()
            self.process, self._loaded = SpiceProcess(self.library), False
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

    def close(self) -> None:
        self.process.kill()

    def _changed_sources(self) -> tuple[list[int], list[float]]:
        if self._sources_sent:
            return [], []
        wanted = settings(self._network, self._sources)[self._source_places]
        changed = (wanted != self._settings).nonzero()[0]
        self._settings, self._sources_sent = wanted, True
        return changed.tolist(), wanted[changed].tolist()

    def _send_circuit(self, deadline: float) -> None:
        network = self._network
        netlist = Netlist(network, self._sources)
        vectors: dict[str, int] = {}
        probes = netlist.levels + netlist.reactions
        terms = [
            (signal, vectors.setdefault(name, len(vectors)), weight)
            for signal, probe in enumerate(probes)
            for name, weight in probe.items()
        ]
        signals, columns, weights = zip(*terms, strict=True)
        self._probes = tidy((weights, (signals, columns)), (len(probes), len(vectors)))
        self._source_places = np.array(list(netlist.source_names))
        self._settings = settings(network, self._sources)[self._source_places]
        deck, sources = f"{netlist}.options {SETTLING_OPTIONS}\n", list(netlist.source_names.values())
        self.process.call("load", deck, sources, list(vectors), network.time_constant, deadline=deadline)
        self._loaded, self._charged = True, False
        self.loads += 1
