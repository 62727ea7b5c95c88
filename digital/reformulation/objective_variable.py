"""Put an objective back where it belongs, if the model states it as a free variable that one nonlinear row defines."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.domain_table import tabulate
from voltbound.digital.model.evaluation import evaluate
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Sum
from voltbound.digital.reformulation.fixed_variables import in_nonlinear_terms
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.numerics.arrays import Floats, as_csr


class ObjectiveVariable(NamedTuple):
    """A variable whose cost holds its only row at `limit`."""

    model: Model
    column: int
    row: int
    coefficient: float
    limit: float

    def lifted(self, lift: Callable[[Model], Lifted]) -> Lifted:
        """Lift the model without this variable and its row. A point is mapped back to the whole model."""
        inner = lift(self._substituted())
        return replace(inner, model=self.model, inner_model=inner.model, recover=self._completed)

    def _substituted(self) -> Model:
        model, j, row, coefficient, limit = self
        program, factor = model.program, -model.program.cost[j] / coefficient
        part, products = model.nonlinear[row].times(float(factor)), Entries()
        for (i, k), value in part.terms.items():
            products.extend((i, k), (k, i), (value, value))
        nonlinear = {other: rest for other, rest in model.nonlinear.items() if other != row}
        if part.atoms:
            nonlinear[OBJECTIVE] = Sum({}, part.atoms + nonlinear.get(OBJECTIVE, Sum({}, [])).atoms)
        cost, ports = program.cost + factor * program.matrix[[row]].toarray()[0], [row, program.rows + j]
        lower, upper, domains = program.lower.copy(), program.upper.copy(), list(model.domains)
        cost[j], lower[ports], upper[ports], domains[j] = 0.0, (-np.inf, 0.0), (np.inf, 0.0), Domain.of(0, 0)
        quadratic = as_csr(program.quadratic + products.matrix(len(cost), len(cost)))
        constant = program.constant - float(factor) * limit
        program = replace(program, cost=cost, quadratic=quadratic, lower=lower, upper=upper, constant=constant)
        return replace(model, program=program, domains=domains, table=tabulate(domains), nonlinear=nonlinear)

    def _completed(self, x: Floats) -> Floats:
        model, j, row, coefficient, limit = self
        x = x[: len(model.names)].copy()
        x[model.table.integer], x[j] = np.rint(x[model.table.integer]), 0.0
        part, values = model.nonlinear[row], dict(zip(model.names, x.tolist(), strict=True))
        activity = (model.program.matrix @ x)[row] + sum(a * x[i] * x[k] for (i, k), a in part.terms.items())
        x[j] = (limit - activity - sum(a * evaluate(atom, values) for a, atom in part.atoms)) / coefficient
        return x


def objective_variable(model: Model) -> ObjectiveVariable | None:
    program = model.program
    start, rows, values = program.by_columns
    free = np.isinf(program.lower[program.rows :]) & np.isinf(program.upper[program.rows :]) & ~model.table.discrete
    for j in np.flatnonzero(free & (program.cost != 0) & (np.diff(start) == 1) & ~in_nonlinear_terms(model)).tolist():
        row, coefficient = int(rows[start[j]]), float(values[start[j]])
        limit = float((program.lower if coefficient * program.cost[j] > 0 else program.upper)[row])
        if row in model.nonlinear and np.isfinite(limit) and program.lower[row] <= program.upper[row]:
            return ObjectiveVariable(model, j, row, coefficient, limit)
    return None
