"""The interface of an analog machine."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Floats, Mask

# Whether a pass follows the network's true transient, or jumps to its state of rest.
Timing: TypeAlias = Literal["transient", "steady"]

MOST_MOMENTS = 20_000  # of one pass; a circuit that needs more is ringing
_COMPLETE = 0.99  # a transient that ends before this fraction of the wait ran out of time points
# What is wanted of a transient: its end, every step of it, or every step of an accurate one.
Detail: TypeAlias = Literal["end", "traced", "accurate"]


class Reading(NamedTuple):
    """The signals of a network at one moment, in volts and amperes."""

    levels: Floats  # one for each variable
    reactions: Floats  # one for each port

    def in_shares(self, network: Network) -> Floats:
        """The levels and then the reactions, as shares of full scale."""
        return np.concatenate([self.levels / network.level_unit, self.reactions / network.reaction_unit])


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

    def follow(self, duration: float, deadline: float, traced: bool) -> Recording:
        """Follow the true transient of a network with `parts` from the discharged state, for `duration` seconds.

        It is quicker than `record`, and a little less accurate. Unless `traced`, only the last moment need be returned.
        Raises MachineError as `settle` does.
        """

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        """Follow the network from the discharged state with control of the error, and leave it discharged.

        The recording ends early after about this many `moments`. Raises MachineError as `settle` does.
        """

    def close(self) -> None:
        """Release whatever the machine holds."""


@runtime_checkable
class Multiplexed(Protocol):
    """A machine that holds its signals after a wait, so that the controller can convert only those that it needs."""

    def wait(self, duration: float, deadline: float) -> None:
        """Let the network run as in `settle`, and then hold it."""

    def convert(self, wanted: Mask) -> Floats:
        """Read these of the held signals, which are the levels and then the reactions, in shares of full scale."""


@runtime_checkable
class SoftKneed(Protocol):
    """A machine whose diodes can be given a soft knee. They then all switch together, and not one after another."""

    def sharpened(self, series: float) -> Iterator[tuple[Reading, bool]]:
        """Settle from the discharged state at the present sources, while the knees are sharpened.

        Yields a reading whenever the signals have ramped far or the limits stay violated, and whether they do. The last
        is the one nearest to rest. With `series`, every row has a resistor of that multiple of the network's, and each
        better state is read. Another run may come between two readings. The machine must be discharged afterwards.
        """


def completed(recording: Recording, duration: float) -> Recording:
    """Return the recording of a pass, or raise OscillationError if it ran out of time points."""
    if recording.times[-1] < _COMPLETE * duration:
        raise OscillationError("the circuit rings")
    return recording
