"""The support (adaptive) method of Gabasov and Kirillova for a linear program.

In its terms a *plan* is a feasible point, a *support* is a basis, the *potentials* are the duals of the rows, and the
*estimates* are the reduced costs. Unlike the simplex method it starts from any plan, and bounds the gap at each step.
Each row has a slack variable, so the equations are Az - s = 0 and all other constraints are bounds.
"""

from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate
from voltbound.numerics.arrays import Floats, rescaled
from voltbound.numerics.operations import count, count_factorisation

# In scaled units: what counts as zero, and the smallest stable pivot. The certifier checks every bound afterwards.
_ENTRY_OPERATIONS = 10  # in a step, for each nonzero
_ZERO, _MIN_PIVOT = 1e-11, 1e-8
_MAX_IDLE_STEPS = 5  # steps without progress, before Bland's rule takes over to prevent cycling
_MIN_PROGRESS = 1e-9  # a smaller relative fall of the gap is rounding
_TIE = 1e-12  # steps within this share of the shortest one are tied in the ratio test


class Supports:
    """The iteration of the support method. `plan` may be interior, and the first support is the slack variables."""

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
        """The multipliers of all ports, from the potentials."""
        return -self._estimates * self._scaling.port / self._scaling.cost

    @property
    def beta(self) -> float:
        """A bound on the plan's optimality gap; infinite while an estimate points to a missing bound."""
        return float(self._estimates @ (self._z - self._targets())) / self._scaling.cost

    def step(self) -> Literal["moved", "optimal", "unbounded", "singular"]:
        """Change the plan, and then the support. After any outcome but `moved` there are no more steps."""
        try:
            return self._step()
        except RuntimeError:  # SuperLU raises this when rounding has made the support singular
            return "singular"

    def _step(self) -> Literal["moved", "optimal", "unbounded"]:
        targets, before = self._targets(), self.beta
        if np.isinf(targets).any():
            return self._simplex_step(int(np.argmax(np.isinf(targets))))
        direction = self._completed(targets - self._z)
        theta, place = self._ratio_test(direction)
        self._z += min(theta, 1.0) * direction
        if theta >= 1:
            return "optimal"
        self._exchange(place, (1 - theta) * direction[self._support[place]])
        self._idle = 0 if self.beta < before * (1 - _MIN_PROGRESS) else self._idle + 1
        return "moved"

    def _solve(self, vector: Floats, transposed: bool = False) -> Floats:
        return np.asarray(self._factors.solve(vector, "T" if transposed else "N")) if self._factors else vector

    def _price(self) -> None:
        """Factorise the support, and compute the estimates."""
        self._factors = splu(self._matrix[:, self._support]) if self._rows else None
        if self._factors:
            count_factorisation(self._factors, "decomposition")
        count(_ENTRY_OPERATIONS * self._matrix.nnz, "decomposition")
        self._estimates = self._cost - self._solve(self._cost[self._support], True) @ self._matrix
        self._estimates[np.abs(self._estimates) < _ZERO] = self._estimates[self._support] = 0.0

    def _targets(self) -> Floats:
        """The bound that each estimate favours."""
        return np.where(self._estimates > 0, self._low, np.where(self._estimates < 0, self._high, self._z))

    def _completed(self, direction: Floats) -> Floats:
        """Fill in the support's part of a direction, so that it keeps the equations."""
        direction[self._support] = self._solve(-(self._matrix @ direction))
        return direction

    def _ratio_test(self, direction: Floats) -> tuple[float, int]:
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
        tied = np.flatnonzero(steps <= least * (1 + _TIE))
        return least, int(
            tied[np.argmin(support[tied]) if self._idle >= _MAX_IDLE_STEPS else np.argmax(np.abs(speed[tied]))]
        )

    def _simplex_step(self, j: int) -> Literal["moved", "unbounded"]:
        """With no bound to head for, one variable moves alone, as in the simplex method."""
        direction = self._completed(-np.sign(self._estimates[j]) * (np.arange(len(self._z)) == j))
        theta, place = self._ratio_test(direction)
        if theta == np.inf:
            self.ray = direction[self._rows :] * self._scaling.variable
            return "unbounded"
        self._z += theta * direction
        self._support[place], self._idle = j, 0 if theta else self._idle + 1
        self._price()
        return "moved"

    def _exchange(self, place: int, overshoot: float) -> None:
        """The dual long step: move the potentials for as long as the bound improves, and exchange one variable."""
        rates = np.sign(overshoot) * (self._solve(1.0 * (np.arange(self._rows) == place), True) @ self._matrix)
        rates[self._support] = 0.0
        estimates = self._estimates
        # As an estimate turns, its variable's target crosses to the other bound and takes up some of the overshoot.
        gains = np.abs(rates) * np.where(
            np.abs(rates) > _MIN_PIVOT * max(1.0, np.abs(rates).max()),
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
        if self._idle >= _MAX_IDLE_STEPS:
            entering = turning[np.argmin(lengths)]
        else:
            order = turning[np.lexsort((-np.abs(rates[turning]), lengths))]
            entering = order[min(int(np.cumsum(gains[order]).searchsorted(abs(overshoot))), len(order) - 1)]
        self._support[place] = entering
        self._price()
