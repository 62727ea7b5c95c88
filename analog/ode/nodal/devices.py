"""The companion models of a circuit's nonlinear resistors and sources, whose functions are evaluated in Python."""

import numpy as np

from voltbound.analog.ode.nodal.branches import Lowered
from voltbound.analog.ode.nodal.equations import OWN, Active
from voltbound.analog.ode.nodal.steps import CURRENT, SLOPE, VOLTS, State
from voltbound.circuits.circuit import Circuit
from voltbound.numerics.arrays import Floats, Indices

_ROUNDING = 1e-14  # of a device's function, which its large gains magnify


class Companions:
    """A nonlinear resistor has a branch for its variable and one for its multiplier. A source has only the first."""

    def __init__(self, circuit: Circuit, lowered: Lowered, active: Active, state: State) -> None:
        assert circuit.network.devices
        self._devices, self._state, self._stores = circuit.network.devices, state, active.ends[0]
        listed = active.listed[self._stores : active.ends[1]]
        self._tables: list[tuple[Indices, Floats, Indices, Indices | None]] = []
        for parts, first in zip(circuit.parts, lowered.first_branch, strict=True):
            if parts.terms is not None:
                live = np.flatnonzero(active.live[first : first + len(parts)])
                own = listed.searchsorted(first + live)
                priced = None
                if parts.kind == "nonlinear resistor":  # its second branch goes with its row
                    second = first + len(parts) + live
                    priced = np.where(active.live[second], listed.searchsorted(second), -1)
                self._tables.append((parts.terms[live], parts.values[live], own, priced))

    def linearise(self) -> None:
        """Move the points to the branches' present controls, and note how far they were from their curves."""
        devices, points, worst = self._devices, self._state.points, 0.0
        control, slopes = self._state.control[self._stores :], self._state.multipliers[OWN:]
        levels = np.zeros(len(devices.origin))
        for t, _, own, _ in self._tables:
            levels[t] = control[own]
        value, slope, curvature = devices.derivatives(levels)
        for t, gain, own, priced in self._tables:
            x, ratio = control[own], gain * devices.ratio[t]
            found = points[CURRENT, own] + slopes[own] * (x - points[VOLTS, own])
            if priced is None:
                wanted, steepness = ratio * (value[t] - devices.value[t]) / devices.stretch[t], ratio * slope[t]
                terms = np.abs(ratio * value[t] / devices.stretch[t])
            else:
                live, weight = priced >= 0, gain * devices.weight[t]
                y, other = control[priced] * live, priced[live]
                found += slopes[priced] * (y - points[VOLTS, priced]) * live
                wanted, terms = weight * (slope[t] - devices.slope[t]) + ratio * slope[t] * y, np.abs(weight * slope[t])
                steepness = np.maximum((weight + ratio * y) * curvature[t] * devices.stretch[t], 0.0)
                points[VOLTS, other], points[SLOPE, other] = y[live], (ratio * slope[t])[live]
            points[VOLTS, own], points[CURRENT, own], points[SLOPE, own] = x, wanted, steepness
            errors = (np.abs(wanted - found) - _ROUNDING * terms) / (1 + np.abs(steepness))
            worst = max(worst, np.nan_to_num(errors.max(initial=0.0), nan=np.inf))
        self._state.device_error[0] = worst
