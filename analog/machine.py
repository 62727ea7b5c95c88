"""The interface of an analog machine."""

from typing import NamedTuple, Protocol

from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Floats


class Reading(NamedTuple):
    """The signals of a network at one moment, in volts and amperes."""

    levels: Floats  # one for each variable
    reactions: Floats  # one for each port


class Recording(NamedTuple):
    """An accurate transient: one row of signals for each moment, in seconds, volts and amperes."""

    times: Floats
    levels: Floats
    reactions: Floats


class MachineError(Exception):
    """The machine gave no reading. It is left discharged, with its network and sources, and can be used again."""


class OscillationError(MachineError):
    """The network oscillates instead of reaching a steady state."""


class Traits(NamedTuple):
    """The properties of a machine that decide how an engine drives it."""

    headroom: float  # the largest setting of a source, as a multiple of full scale, that leaves readings good
    longest_wait: float  # between two readings, in time constants of the network
    reprograms_quickly: bool  # whether setting every source and discharging costs as little as setting one


class AbstractMachine(Protocol):
    """A device or simulator that loads a network, sets its sources, lets it settle and reads it."""

    name: str
    traits: Traits

    def load(self, network: Network) -> None:
        """Wire a network, discharged. Its sources must be set before it settles."""

    def set_sources(self, sources: Sources) -> None:
        """Change the sources, and leave every capacitor and inductor charged as it is."""

    def discharge(self) -> None:
        """Empty every capacitor and inductor."""

    def settle(self, duration: float, deadline: float) -> Reading:
        """Let the network move toward rest for `duration` seconds of its own time, and read it.

        A simulator may take this as one implicit step, so the path is not an accurate transient; the steady state
        is exact. Raises MachineError on failure, or once `time.monotonic()` passes `deadline`.
        """

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        """Follow the network from the discharged state with control of the error, and leave it discharged.

        The recording ends early after about this many `moments`. Raises MachineError as `settle` does.
        """

    def close(self) -> None:
        """Release whatever the machine holds."""
