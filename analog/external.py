"""A machine that a user has supplied: share it among several engines, charge its use, and sample its transient."""

from typing import TYPE_CHECKING, Any

import numpy as np

from voltbound.analog.analysis.readout import delivered
from voltbound.analog.board.charges import Charges
from voltbound.analog.machine import MachineError, Reading, Recording, Traits
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats

if TYPE_CHECKING:
    from voltbound.analog.analysis.poles import Poles

_DEFAULT_HEADROOM, _DEFAULT_LONGEST_WAIT = 1e3, 1e5  # those of the ngspice machine, for one that states none
# A transient is sampled at this interval, in time constants, and later at this share of the time so far.
_FIRST_STEP, _STEP_SHARE = 0.05, 0.02


class SharedDevice:
    """A user's machine. `holder` is a token for the network that is now loaded on it, and `user` loaded that."""

    def __init__(self, machine: Any) -> None:
        self.machine, self.holder, self.user = machine, object(), object()


class ExternalMachine:
    """One engine's handle on a shared machine. It reloads its network, discharged, after another has used it.

    It is taken to have the amplifiers of the circuit that `family` builds.
    """

    def __init__(
        self, device: SharedDevice, name: str, family: Family, hardware: Hardware, charges: Charges | None = None
    ) -> None:
        self._device, self.name, self.family, self._hardware, self._charges = device, name, family, hardware, charges
        self.traits = Traits(
            headroom=getattr(device.machine, "headroom", _DEFAULT_HEADROOM),
            longest_wait=getattr(device.machine, "longest_wait", _DEFAULT_LONGEST_WAIT),
            reprograms_quickly=False,
        )

    def load(self, network: Network) -> None:
        self._network, self._load_token = network, object()

    @property
    def amplifiers(self) -> int:
        return self.family.build(self._network, self._hardware).amplifiers

    def set_sources(self, sources: Sources) -> None:
        self._sources, self._sources_sent = sources, False

    def discharge(self) -> None:
        self._charged = False

    def settle(self, duration: float, deadline: float) -> Reading:
        device, network, charges = self._device, self._network, self._charges
        self._prepare()
        if charges:
            charges.wait(duration)
        levels, reactions = (np.array(part, dtype=float) for part in device.machine.settle(duration, deadline))
        if (levels.shape, reactions.shape) != ((network.variables,), (network.ports,)):
            wanted = f"{network.variables} levels and {network.ports} reactions"
            raise ValueError(
                f"{self.name} must read {wanted}, and gave the shapes {levels.shape} and {reactions.shape}"
            )
        if not (np.isfinite(levels).all() and np.isfinite(reactions).all()):
            raise MachineError("the reading is not a number")
        self._charged = True
        if charges:
            charges.waited(duration, self._recording(np.array([duration]), levels[None], reactions[None]))
            charges.convert(int(charges.signals.sum()))
        return Reading(levels, reactions)

    def _prepare(self) -> None:
        device, charges = self._device, self._charges
        if device.holder is not self._load_token:
            kept, device.holder, device.user = device.user is self, object(), self  # until the load has succeeded
            device.machine.load(self._network)
            device.holder, self._sources_sent, self._charged = self._load_token, False, False
            if charges:
                charges.load(self._network, self.amplifiers, kept)
        if not self._sources_sent:
            device.machine.set_sources(Sources._make(values.copy() for values in self._sources))
            if charges:
                charges.set_sources(self._sources)
        if not self._charged:
            device.machine.discharge()
            if charges:
                charges.discharge()
        self._sources_sent, self._charged = True, False

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        """Read the machine again and again from the discharged state, for no longer than its longest wait in all."""
        network, times = self._network, [0.0]
        end = min(duration, self.traits.longest_wait * network.time_constant)
        readings = [Reading(np.zeros(network.variables), np.zeros(network.ports))]
        self.discharge()
        while times[-1] < end and len(times) <= moments:
            step = max(min(_FIRST_STEP * network.time_constant, _STEP_SHARE * end), _STEP_SHARE * times[-1])
            times.append(min(times[-1] + step, end))
            readings.append(self.settle(times[-1] - times[-2], deadline))
        return self._recording(np.array(times), *map(np.array, zip(*readings, strict=True)))

    def poles(self, times: Floats, restless: bool) -> "Poles":
        """Readings give no poles, so a machine counts as stable if it came to rest."""
        from voltbound.analog.analysis.poles import Poles

        return Poles(np.zeros(0, dtype=complex), complete=False, stable=not restless, port=0, part="")

    def _recording(self, times: Floats, levels: Floats, reactions: Floats) -> Recording:
        network, signals = self._network, np.hstack([levels, reactions])
        if len(set(network.family.units)) > 1:
            watts = delivered(network, self._sources, signals)
        else:  # each output drives about as many resistors as its stage has
            watts = signals**2 @ np.concatenate([*network.noise_gains, np.ones(network.variables)]) / network.resistance
        return Recording(times, levels, reactions, watts)

    def close(self) -> None:
        """Do nothing: the user who supplied the machine closes it."""
