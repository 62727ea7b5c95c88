"""Refinement in the machine's own time: each pass is read from the true transient, long before the network rests.

The constants were chosen on small LPs, QPs and discrete problems. docs/explanation/timing.md has what each idea saves.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import AbstractMachine, MachineError, Multiplexed
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.wiring import Wiring
from voltbound.digital.certificates.relaxation import PrimalDual
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.autoranging import Autoranger
from voltbound.digital.engines.analog.channels import Selector, hold_on_bounds
from voltbound.digital.engines.analog.leaks import least_damping
from voltbound.digital.engines.analog.proximal import ProximalRefiner
from voltbound.digital.engines.analog.refinement import Linearise, Sample
from voltbound.numerics.arrays import Floats

_FIRST_WAIT, _SHORTEST_WAIT = 3.0, 1.5  # in time constants
_LONGEST_WAIT = 0.35  # in time constants of the smallest leak; by then a new origin gains more than waiting does
# Where the rest of a pass is slow, a wait of this share of it costs little, and may then be this much longer.
_OVERHEAD_SHARE, _LONGEST_CHEAP_WAIT = 0.1, 1.0
_PRODUCTS, _PORT_OPERATIONS = 15, 250  # the controller's usual work in a pass: products with the matrix, and the rest
# The wait grows after a pass that left more than the first share of its residual, and shrinks below the second.
_POOR, _GOOD = 0.45, 0.2
_GROWTH, _SHRINKAGE = 1.6, 0.8
# A pass is too short for a slow oscillation to build up, so it starts with this share of the leak that rest needs.
_LEAK_SHARE = 0.5
_MOST_CARRIED = 2.0**8  # a primal weight beyond this, or its inverse, comes from following a ray


class TransientRefiner(ProximalRefiner):
    """Refinement that chooses each wait from the readings so far, and converts only the signals that it needs."""

    pass_limits = ProximalRefiner.pass_limits._replace(polishing=0)  # spare digits would cost machine time

    def __init__(self, machine: AbstractMachine, wiring: Wiring, meter: Meter, hardware: Hardware) -> None:
        super().__init__(machine, wiring, meter, hardware)
        # A user's machine has fixed damping resistors, and is read whole.
        self._multiplexed = (
            machine if isinstance(machine, Multiplexed) and wiring.network.family.has_tunable_damping else None
        )
        self._damping = self._first_damping = _LEAK_SHARE if self._multiplexed else 1.0
        self._wait, self._cheap_wait = _FIRST_WAIT, _OVERHEAD_SHARE * _overhead(wiring.network, hardware)
        self._last_autoranger: Autoranger | None = None
        self._last: tuple[tuple[float, float], float] | None = None  # the gains and scaled residual of the last pass

    def samples(
        self, program: Linearise, start: PrimalDual, resume: bool, wait: float, clock: Clock
    ) -> Iterator[Sample]:
        self._wait, self._last = (self._wait * _FIRST_WAIT) ** 0.5, None  # related programs need similar waits
        return super().samples(program, start, resume, wait, clock)

    def _autoranger(self) -> Autoranger:
        """Start at the last primal weight. A quadratic cost keeps it until a stall, to spare reprogramming."""
        autoranger = super()._autoranger()
        if last := self._last_autoranger:
            autoranger.primal_weight = min(max(last.primal_weight, 1 / _MOST_CARRIED), _MOST_CARRIED)
            autoranger.frozen = self._wiring.network.coupling.nnz > 0
        self._last_autoranger = autoranger
        return autoranger

    def _origin(self, program: Linearise, state: Floats) -> PrimalDual:
        origin = super()._origin(program, state)
        if self._multiplexed:
            hold_on_bounds(program(origin.x), origin)
        return origin

    def _pass(
        self,
        program: Linearise,
        origin: PrimalDual,
        errors: tuple[float, float],
        gains: tuple[float, float],
        clock: Clock,
    ) -> PrimalDual:
        if self._last:
            (level_gain, reaction_gain), before = self._last
            left = max(errors[0] * level_gain, errors[1] * reaction_gain)
            self._wait *= _GROWTH if left > _POOR * before else _SHRINKAGE if left < _GOOD * before else 1.0
        self._last = gains, max(errors[0] * gains[0], errors[1] * gains[1])
        state = super()._pass(program, origin, errors, gains, clock)
        if self._multiplexed:
            hold_on_bounds(program(state.x), state)
        return state

    def _recover(self, error: MachineError, faults: int, autoranger: Autoranger) -> None:
        """A reading that is out of range again at a lower gain has grown by itself, so look sooner too."""
        super()._recover(error, faults, autoranger)
        self._wait, self._last = self._wait / (_GROWTH if faults > 1 else 1.0), None

    def _correction(self, wanted: Sources, clock: Clock) -> Floats:
        self._wait = max(min(self._wait, _LONGEST_WAIT * self._slowest), _SHORTEST_WAIT)
        wait = max(self._wait, min(self._cheap_wait, _LONGEST_CHEAP_WAIT * self._slowest))
        duration = wait * self._network.time_constant
        self._start(wanted)
        if not (self._multiplexed and self._selector.pays):
            return self._machine.settle(duration, clock.deadline).in_shares(self._network)
        self._multiplexed.wait(duration, clock.deadline)
        return self._selector.read(self._multiplexed, wanted)

    def _damped(self, network: Network, damping: float) -> Network:
        """Add the leaks, and the damping resistors, which grow with them if the network turns out to be unstable."""
        self._network = super()._damped(network, damping)
        if self._multiplexed:
            resistors = least_damping(network, self._hardware) * (self._damping / self._first_damping)
            self._network = replace(self._network, damping=np.minimum(resistors, 1.0))
            self._selector = Selector(network, self._hardware, self._calibration.room)
        return self._network


def _overhead(network: Network, hardware: Hardware) -> float:
    """Estimate the time constants that a pass spends on conversions and digital work."""
    operations = _PRODUCTS * (2 * network.turns.nnz + network.coupling.nnz) + _PORT_OPERATIONS * network.ports
    conversions = max(network.ports / hardware.converters, 1.0) * (hardware.dac_time + hardware.adc_time)
    return (operations * hardware.operation_time + conversions) / network.time_constant
