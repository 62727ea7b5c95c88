"""The protocols and types for an external analog machine or convex solver.

Pass an instance of either to `voltbound.solve` as `engine=`. docs/guides/plugins.md walks through both.
"""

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
    """An analog circuit, real or simulated, that can be programmed, left to settle and read.

    It deals only in volts and amperes; voltbound does the scaling and checks every reading. It is called from one
    thread, and voltbound never closes it.

    A machine may also have these attributes:

    - `name`: what results call it. The default is the name of its class.
    - `headroom`: the largest source that it accepts, as a multiple of full scale. The default is 1,000.
    - `longest_wait`: the longest time that it may be left to settle, in time constants. The default is 100,000.
    """

    def load(self, network: Network) -> None:
        """Wire a network, with every capacitor and inductor discharged.

        Args:
            network: The topology and the component values.
        """

    def set_sources(self, sources: Sources) -> None:
        """Change the sources, and keep the state of every capacitor and inductor.

        Args:
            sources: The `drive` of each variable, and `lower`, `upper` and `bias` of each port, in volts and amperes.
                An infinite limit is switched off.
        """

    def discharge(self) -> None:
        """Set every capacitor's voltage and every inductor's current to zero."""

    def settle(self, duration: float, deadline: float) -> Reading:
        """Let the network run from its present state, and read it.

        Args:
            duration: How long to run, in seconds of the network's own time.
            deadline: The value of `time.monotonic()` at which to give up.

        Returns:
            The `levels` of the variables and the `reactions` of the ports at the end, in volts and amperes.

        Raises:
            MachineError: If there is no reading, or the deadline has passed.
            OscillationError: If the circuit oscillates, to ask for more damping through `network.leak`.
        """


class Engine(Protocol):
    """A solver of linear and convex quadratic programs, by any means.

    voltbound checks every answer, so a faulty engine can lose a proof but cannot cause a false one. It is called from
    one thread, and voltbound never closes it. Results call it by its attribute `name`, or else by its class.
    """

    def solve(self, program: Program, seconds: float) -> Answer:
        """Solve one program.

        Args:
            program: The objective c'x + x'Qx/2 to minimise, with the limits of the rows and the variables' bounds.
            seconds: The wall time allowed, which may be infinite.

        Returns:
            `Answer(x, y)` for an optimum and its row multipliers, `Answer(y=ray)` if the program is infeasible,
                `Answer(x=ray)` if it is unbounded, or `Answer()` after a failure.
        """
