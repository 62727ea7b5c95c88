"""The support method of Gabasov and Kirillova on a linear program: from any plan, with a proven error at each step.

Each row has a variable of its own, its value, so the equations are Az - s = 0 and every limit is a bound on a port.
"""

from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltbound.circuits.numerics.arrays import Floats, rescaled
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate

_ZERO, _PIVOT = 1e-11, 1e-8  # in scaled units
_IDLE_STEPS = 5  # before the rule of least indices takes over


class Supports:
    """`plan` is feasible, and may be interior. The first support is the rows' own variables."""

    def __init__(self, program: ConvexProgram, plan: Floats) -> None:
        self._scaling = scaling = equilibrate(program)
        self._rows = rows = program.rows
        matrix = rescaled(program.matrix, scaling.port[:rows], scaling.variable)
        self._matrix = sparse.hstack([-sparse.eye_array(rows), matrix], format="csc")
        self._cost = np.concatenate([np.zeros(rows), program.cost * scaling.variable * scaling.cost])
        self._low, self._high = program.lower * scaling.port, program.upper * scaling.port
        self._z = np.concatenate([program.matrix @ plan, plan]) * scaling.port
        self._support, self._idle = np.arange(rows), 0
        self.ray: Floats | None = None
        self._price()

    @property
    def plan(self) -> Floats:
        return self._z[self._rows :] * self._scaling.variable

    @property
    def multipliers(self) -> Floats:
        """Of all ports, from the potentials."""
        return -self._estimates * self._scaling.port / self._scaling.cost

    @property
    def beta(self) -> float:
        """By how much the plan can be from the optimum; infinite while an estimate points to a missing bound."""
        return float(self._estimates @ (self._z - self._targets())) / self._scaling.cost

    def step(self) -> Literal["moved", "optimal", "unbounded", "singular"]:
        """Change the plan, and then the support. After any outcome but `moved` there are no more steps."""
        try:
            return self._step()
        except RuntimeError:  # SuperLU's word for a support that rounding has made singular
            return "singular"

    def _step(self) -> Literal["moved", "optimal", "unbounded"]:
        targets, before = self._targets(), self.beta
        if np.isinf(targets).any():
            return self._chase(int(np.argmax(np.isinf(targets))))
        direction = self._completed(targets - self._z)
        theta, place = self._longest(direction)
        self._z += min(theta, 1.0) * direction
        if theta >= 1:
            return "optimal"
        self._exchange(place, (1 - theta) * direction[self._support[place]])
        self._idle = 0 if self.beta < before * (1 - 1e-9) else self._idle + 1
        return "moved"

    def _solve(self, vector: Floats, transposed: bool = False) -> Floats:
        return np.asarray(self._factors.solve(vector, "T" if transposed else "N")) if self._factors else vector

    def _price(self) -> None:
        self._factors = splu(self._matrix[:, self._support]) if self._rows else None
        self._estimates = self._cost - self._solve(self._cost[self._support], True) @ self._matrix
        self._estimates[np.abs(self._estimates) < _ZERO] = self._estimates[self._support] = 0.0

    def _targets(self) -> Floats:
        """The bound that each estimate favours."""
        return np.where(self._estimates > 0, self._low, np.where(self._estimates < 0, self._high, self._z))

    def _completed(self, direction: Floats) -> Floats:
        """The support's variables follow, to keep the equations."""
        direction[self._support] = self._solve(-(self._matrix @ direction))
        return direction

    def _longest(self, direction: Floats) -> tuple[float, int]:
        """The step at which a variable of the support meets a bound, and its place there."""
        support = self._support
        speed = direction[support]
        room = np.maximum(np.where(speed > 0, (self._high - self._z)[support], (self._z - self._low)[support]), 0.0)
        moving = np.abs(speed) > _ZERO * max(1.0, np.abs(direction).max())
        steps = np.divide(
            np.where(room < _ZERO, 0.0, room), np.abs(speed), out=np.full(len(speed), np.inf), where=moving
        )
        if (least := steps.min(initial=np.inf)) == np.inf:
            return np.inf, -1
        tied = np.flatnonzero(steps <= least * (1 + 1e-12))
        return least, int(
            tied[np.argmin(support[tied]) if self._idle >= _IDLE_STEPS else np.argmax(np.abs(speed[tied]))]
        )

    def _chase(self, j: int) -> Literal["moved", "unbounded"]:
        """With no bound to head for, one variable moves alone, as in the simplex method."""
        direction = self._completed(-np.sign(self._estimates[j]) * (np.arange(len(self._z)) == j))
        theta, place = self._longest(direction)
        if theta == np.inf:
            self.ray = direction[self._rows :] * self._scaling.variable
            return "unbounded"
        self._z += theta * direction
        self._support[place], self._idle = j, 0 if theta else self._idle + 1
        self._price()
        return "moved"

    def _exchange(self, place: int, overshoot: float) -> None:
        """The dual step: move the potentials for as long as the bound improves, past estimates that change sign."""
        rates = np.sign(overshoot) * (self._solve(1.0 * (np.arange(self._rows) == place), True) @ self._matrix)
        rates[self._support] = 0.0
        estimates = self._estimates
        # As an estimate turns, its variable's target crosses to the other bound and takes up some of the overshoot.
        gains = np.abs(rates) * np.where(
            np.abs(rates) > _PIVOT * max(1.0, np.abs(rates).max()),
            np.abs(np.where(rates > 0, self._high, self._low) - self._targets()),
            0.0,
        )
        turning = np.flatnonzero((gains > _ZERO * np.abs(rates)) & (estimates * rates >= 0))
        if not len(turning):  # only the plan's own rounding can have blocked it
            j = self._support[place]
            self._low[j], self._high[j] = (
                min(self._low[j], self._z[j] + overshoot),
                max(self._high[j], self._z[j] + overshoot),
            )
            return
        lengths = estimates[turning] / rates[turning]
        if self._idle >= _IDLE_STEPS:
            entering = turning[np.argmin(lengths)]
        else:
            order = turning[np.lexsort((-np.abs(rates[turning]), lengths))]
            entering = order[min(int(np.cumsum(gains[order]).searchsorted(abs(overshoot))), len(order) - 1)]
        self._support[place] = entering
        self._price()
