"""The `ode` machine, which simulates a network without ngspice."""

import math
from collections.abc import Iterator

import numpy as np

from voltbound.analog.machine import MachineError, Reading, Recording, Traits
from voltbound.analog.ode.companion import Deadline, Stepper, settle_in_steps
from voltbound.analog.ode.ideal import IdealStepper
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.checkpoints import checkpoint

_LONGEST_WAIT = 1e6  # in time constants; a longer step would make the nodal matrix more ill-conditioned


class OdeMachine:
    """Settles a network by backward-Euler steps, follows it by Gear's method, and records it by SciPy's Radau."""

    name = "ode"
    traits = Traits(headroom=math.inf, longest_wait=_LONGEST_WAIT, reprograms_quickly=True)

    def load(self, network: Network) -> None:
        self._network, self._time_constant = network, network.time_constant
        self._level_unit, self._reaction_unit = network.level_unit, network.reaction_unit
        if network.parts:
            from voltbound.analog.ode.nonideal import NonidealStepper

            self._stepper: Stepper = NonidealStepper(network, network.parts)
        else:
            self._stepper = IdealStepper(network)

    def set_sources(self, sources: Sources) -> None:
        self._sources = sources
        self._stepper.set_sources(sources)

    def discharge(self) -> None:
        self._stepper.level.fill(0.0)
        self._stepper.stored.fill(0.0)

    def settle(self, duration: float, deadline: float) -> Reading:
        stepper = self._stepper
        try:
            settle_in_steps(stepper, self._network.devices, duration / self._time_constant, deadline)
        except MachineError:
            self.discharge()
            raise
        return Reading(stepper.level * self._level_unit, stepper.reaction * self._reaction_unit)

    def sharpened(self, series: float) -> Iterator[tuple[Reading, bool]]:
        assert isinstance(self._stepper, IdealStepper)
        for level, reaction, stuck in self._stepper.sharpened(series):
            yield Reading(level * self._level_unit, reaction * self._reaction_unit), stuck

    def follow(self, duration: float, deadline: float, traced: bool) -> Recording:
        from voltbound.analog.ode.nonideal import NonidealStepper

        stepper, moments = self._stepper, []
        assert isinstance(stepper, NonidealStepper)
        self.discharge()
        try:
            with Deadline(deadline):
                for now in stepper.follow(duration / self._time_constant, traced):
                    levels, reactions = stepper.level * self._level_unit, stepper.reaction * self._reaction_unit
                    moments.append((now * self._time_constant, levels, reactions))
                    checkpoint()
        except MachineError:
            self.discharge()
            raise
        return Recording(*map(np.array, zip(*moments, strict=True)))

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        from voltbound.analog.ode.transient import transient

        self.discharge()
        return transient(self._network, self._sources, duration, moments, deadline)

    def close(self) -> None:
        """Nothing is held outside Python's own memory."""
