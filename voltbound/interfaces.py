"""What a machine or an engine of one's own must provide. docs/plugins.md walks through both."""

from typing import Protocol

from voltbound.analog.machine import MachineError, OscillationError, Reading
from voltbound.circuits.network import Network, Sources
from voltbound.digital.engines.external import Answer, Program

__all__ = [
    "Answer",
    "Engine",
    "Machine",
    "MachineError",
    "Network",
    "OscillationError",
    "Program",
    "Reading",
    "Sources",
]


class Machine(Protocol):
    """It knows volts and amperes, and nothing of optimisation."""

    def load(self, network: Network) -> None:
        """Wire a network, discharged."""

    def set_sources(self, sources: Sources) -> None:
        """Change the sources, and leave every capacitor and inductor charged as it is."""

    def discharge(self) -> None:
        """Empty every capacitor and inductor."""

    def settle(self, duration: float, deadline: float) -> Reading:
        """Run for `duration` seconds of the network's own time, and read it.

        Raise MachineError if there is no reading, or once `time.monotonic()` passes `deadline`.
        """


class Engine(Protocol):
    """It solves convex programs by any means. Every answer is checked, and none is trusted."""

    def solve(self, program: Program, seconds: float) -> Answer:
        """Within this much wall time, which may be infinite."""
