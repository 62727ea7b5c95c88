"""Evaluate a point and check its feasibility on the user's original model."""

import math
from collections import defaultdict

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, row_numbers
from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.bounds import assess_point, program_arrays
from voltbound.digital.model.domain_table import round_into_domains
from voltbound.digital.model.evaluation import evaluate
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Sum
from voltbound.digital.tolerances import FINITE_DIFFERENCE_STEP, SMALLEST_ROW_SIZE


class FeasibilityChecker:
    """Checks candidate points against the domains and the linear and nonlinear rows of a model."""

    def __init__(self, model: Model) -> None:
        self._model, program = model, model.program
        self._rows = {row: part for row, part in model.nonlinear.items() if row != OBJECTIVE}
        largest = np.full(len(program.lower), SMALLEST_ROW_SIZE)
        np.maximum.at(largest, row_numbers(program.matrix), np.abs(program.matrix.data))
        self._data = program_arrays(program, 1 / largest)  # a row of small coefficients is held to its own size
        self._data.lower[list(self._rows)], self._data.upper[list(self._rows)] = -np.inf, np.inf
        self._no_prices = np.zeros(program.rows)

    def assess(self, x: Floats) -> tuple[Floats, float, float]:
        """The point rounded into its domains, its objective, and its worst violation as a share of the row's terms."""
        model, point = self._model, np.empty_like(x)
        round_into_domains(model.table, x, point)
        objective, violation, _ = assess_point(self._data, point, self._no_prices, point)
        if model.nonlinear:
            values = dict(zip(model.names, point.tolist(), strict=True))
            if OBJECTIVE in model.nonlinear:
                objective += _value(model.nonlinear[OBJECTIVE], point, values)
            for row in self._rows:
                violation = max(violation, self._violation(row, point, values))
        return point + 0.0, objective + model.program.constant, violation if math.isfinite(objective) else math.inf

    def _violation(self, row: int, x: Floats, values: dict[str, float]) -> float:
        """The violation of a nonlinear row as a share of its terms, which are each variable times the row's slope in
        it.
        """
        program, part, names = self._model.program, self._rows[row], self._model.names
        span = slice(*program.matrix.indptr[row : row + 2])
        columns = program.matrix.indices[span]
        products = program.matrix.data[span] * x[columns]
        activity = products.sum() + _value(part, x, values)
        excess = max(activity - program.upper[row], program.lower[row] - activity)
        if not 0 < excess < math.inf:
            return 0.0 if math.isfinite(activity) else math.inf
        terms = defaultdict(float, zip((names[j] for j in columns), products.tolist(), strict=True))
        for (i, j), coefficient in part.terms.items():
            for k in (i, j):
                terms[names[k]] += coefficient * x[i] * x[j]
        for coefficient, atom in part.atoms:
            own = {variable.name: values[variable.name] for variable in atom.variables()}
            here = evaluate(atom, own)
            for name, value in own.items():
                change = here - evaluate(atom, own | {name: value * (1 - FINITE_DIFFERENCE_STEP)})
                terms[name] += coefficient * change / FINITE_DIFFERENCE_STEP if math.isfinite(change) else 0.0
        return float(excess / max(1.0, sum(map(abs, terms.values()))))


def _value(part: Sum, x: Floats, values: dict[str, float]) -> float:
    products = sum(coefficient * x[i] * x[j] for (i, j), coefficient in part.terms.items())
    return float(products + sum(coefficient * evaluate(atom, values) for coefficient, atom in part.atoms))
