"""Change the vectors of a model, and keep its matrices."""

from dataclasses import replace
from typing import Any

import numpy as np

from voltbound.digital.errors import InputError
from voltbound.digital.model.domain import Domain, as_limit, uncrossed
from voltbound.digital.model.domain_table import tabulate
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import INFINITY
from voltbound.models.from_arrays import as_vector


class ChangingModel:
    """Holds `model`, with all the changes so far. A variable with gaps keeps its list of values, cut to its bounds."""

    def __init__(self, model: Model) -> None:
        self.model, self._first = model, model
        self._limits = model.program.lower, model.program.upper  # as they were given, before domains rounded them

    def change(self, c: Any, row_lower: Any, row_upper: Any, lower: Any, upper: Any) -> None:
        """Replace the vectors that are not None. Nothing changes if one of them is bad."""
        model, program = self.model, self.model.program
        rows, variables, cost = program.rows, program.variables, program.cost
        if c is not None:
            cost = np.full(variables, -1.0 if model.maximize else 1.0)
            cost *= as_vector("c", c, variables, 0.0)
            if not np.isfinite(cost).all():
                raise InputError("c must hold finite numbers")
        low, high = (side.copy() for side in self._limits)
        sides = ("row_lower", row_lower, low[:rows]), ("row_upper", row_upper, high[:rows])
        for name, given, side in (*sides, ("lower", lower, low[rows:]), ("upper", upper, high[rows:])):
            if given is not None:
                side[:] = as_vector(name, given, len(side), 0.0)
                for k in (np.abs(side) >= INFINITY).nonzero()[0].tolist():
                    side[k] = as_limit(side[k])
        (low_before, high_before), self._limits = self._limits, (low, high)
        hull_low, hull_high, changes = program.lower.copy(), program.upper.copy(), dict[str, Any]()
        hull_low[:rows], hull_high[:rows] = low[:rows], high[:rows]
        for i in (low[:rows] > high[:rows]).nonzero()[0].tolist():
            hull_low[i], hull_high[i] = uncrossed(low[i], high[i])
        if lower is not None or upper is not None:
            domains = list(model.domains)
            for j in ((low != low_before) | (high != high_before))[rows:].nonzero()[0].tolist():
                first = self._first.domains[j]
                values = first.pieces if len(first.pieces) > 1 else None
                domains[j] = Domain.of(float(low[rows + j]), float(high[rows + j]), first.integer, values)
                hull_low[rows + j], hull_high[rows + j] = domains[j].hull
            changes = {"domains": domains, "table": tabulate(domains) if len(self._first.table.lows) else model.table}
        self.model = replace(model, program=program.with_vectors(cost, hull_low, hull_high), **changes)
