"""Close a node: turn the engine's multipliers or ray into an exact bound on the objective, or a contradiction."""

import numpy as np
from gmpy2 import mpq

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.methods.branch.relaxer import Relaxer
from voltbound.digital.methods.exact.derivations import Derivations, Fact, Row, combined
from voltbound.digital.methods.exact.repair import Repairer
from voltbound.digital.model.rational import Terms
from voltbound.numerics.arrays import Floats

_ROUNDING = 1e-13  # of a column's terms; below this the float of a reduced cost does not show its sign
_SPARED = 0.5  # the share of a bound's surplus that may be given up for a proof that rests on fewer branches


class Leaves:
    """Proves `cost` to be at least `needed`, or with no cost, that 0 is more than 0. `rows` are those of `program`."""

    def __init__(
        self,
        relaxer: Relaxer,
        derivations: Derivations,
        rows: list[Row],
        program: ConvexProgram,
        cost: Terms,
        needed: float,
    ) -> None:
        self._derivations, self._rows, self._program, self._cost, self._needed = (
            derivations,
            rows,
            program,
            cost,
            needed,
        )
        self._repairer = Repairer(relaxer, derivations, rows, cost, program)
        self._stated = np.array([program.lower[program.rows :], program.upper[program.rows :]])
        self._sizes = abs(program.matrix).T

    def close(self, y: Floats, lower: Floats, upper: Floats, aim: float, at_root: bool) -> Fact | None:
        """None if the multipliers are not good enough. A bound beyond `aim` is of no further use."""
        program, box = self._program, np.array([side[-self._program.variables :] for side in (lower, upper)])
        for rough, exact in self._repairer.candidates(y, np.isinf(box), at_root):
            slopes = self._repairer.slopes(rough)
            if exact is not None:
                slopes *= np.abs(slopes) > _ROUNDING * (self._sizes @ np.abs(rough) + np.abs(program.cost))
            used, moving = np.flatnonzero(rough), np.flatnonzero(slopes)
            side = (slopes[moving] < 0) * 1
            limits = np.where(rough[used] > 0, program.upper[used], program.lower[used])
            bound = slopes[moving] @ box[side, moving] - rough[used] @ limits
            if not (bound > self._needed or exact is not None):
                continue
            losses, loosest = np.zeros(program.variables), np.zeros(program.variables, dtype=bool)
            with np.errstate(invalid="ignore"):
                losses[moving] = slopes[moving] * (box - self._stated)[side, moving]
            order = np.argsort(losses)
            loosest[order] = losses[order].cumsum() <= _SPARED * max(bound - aim, 0.0)
            loosest &= np.isfinite(self._stated).all(axis=0) | (slopes != 0)
            weights = exact or dict(zip(used.tolist(), map(mpq, rough[used].tolist()), strict=True))
            if fact := self._stated_if_enough(weights, loosest.tolist()):
                return fact
        return None

    def _stated_if_enough(self, weights: Terms, loosest: list[bool]) -> Fact | None:
        derivations = self._derivations
        combination = combined(self._cost, ((self._rows[i], y) for i, y in weights.items()))
        for choice in (loosest, None):
            if (found := derivations.completed(combination, choice)) and found.limit > self._needed:
                side = int(derivations.model.maximize and bool(self._cost))
                return derivations.state(None if self._cost else {}, side, found.parts, found.limit)
        return None
