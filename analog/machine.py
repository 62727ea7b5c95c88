"""The interfaces of an analog machine, and of a simulator of circuits."""

import time
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from voltbound.circuits.circuit import Circuit, Settings
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats, Indices, Mask
from voltbound.numerics.checkpoints import OutOfTimeError, TimeLimit

# Whether a pass follows the network's true transient, or jumps to its state of rest.
Timing: TypeAlias = Literal["transient", "steady"]

MOST_MOMENTS = 20_000  # of one pass; a circuit that needs more is ringing
HEADROOM = 1e3  # of a simulated circuit, in full scales; beyond it a sharp diode's resistance would show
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
    """A transient: one row of signals for each moment, in seconds, volts and amperes."""

    times: Floats
    levels: Floats
    reactions: Floats
    watts: Floats  # that the sources deliver or the resistors take, without what the amplifiers draw at rest


class MachineError(Exception):
    """The machine gave no reading. It is left discharged, with its network and sources, and can be used again."""


class OscillationError(MachineError):
    """The network oscillates instead of reaching a steady state."""


class Deadline(TimeLimit):
    """A context in which a checkpoint past this time raises MachineError."""

    def __init__(self, deadline: float) -> None:
        super().__init__(lambda: time.monotonic() > deadline)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        super().__exit__(kind, error, traceback)
        if isinstance(error, OutOfTimeError):
            raise MachineError("the time step did not end in time") from None


class Traits(NamedTuple):
    """The properties of a machine that decide how an engine drives it."""

    headroom: float  # the largest setting of a source, as a multiple of full scale, that leaves readings good
    longest_wait: float  # between two readings, in time constants of the network
    reprograms_quickly: bool  # whether setting every source and discharging costs as little as setting one
    slow: bool = False  # whether a pass takes far longer than the controller's own work on it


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

    def close(self) -> None:
        """Release whatever the machine holds."""


class Simulator(Protocol):
    """A simulator of circuits. It gives the voltages of nets, and then the currents of inductors, in SI units."""

    name: str
    traits: Traits

    def load(self, circuit: Circuit, hardware: Hardware, wanted: Indices) -> None:
        """Take a circuit, with the data sheet of its op-amps and the numbers of the quantities that are wanted."""

    def settle(self, settings: Settings, duration: float, discharged: bool, deadline: float) -> Floats:
        """Do as `AbstractMachine.settle` does, from the last such state unless `discharged`."""

    def run(
        self, settings: Settings, duration: float, moments: int, deadline: float, detail: Detail
    ) -> Iterator[tuple[Floats, Floats]]:
        """Follow the transient from the discharged state, and yield times with a row of quantities for each.

        It ends early after about this many `moments`. Raises MachineError as `settle` does.
        """

    def run_steps(
        self, steps: Sequence[Settings], period: float, moments: int, deadline: float
    ) -> Iterator[tuple[Floats, Floats]]:
        """Do as an accurate `run`, while the inputs step after each period. The gates and tones are the same in all."""

    def close(self) -> None:
        """Release whatever the simulator holds."""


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
