"""Evaluate a point and check its feasibility on the user's original model."""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.margins import row_size, worst_violation
from voltbound.digital.model.domain_table import round_into_domains
from voltbound.digital.model.evaluation import evaluate
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Sum
from voltbound.digital.tolerances import FINITE_DIFFERENCE_STEP, ROUNDING, SMALLEST_GAP
from voltbound.numerics.arrays import Floats, Mask
from voltbound.numerics.exact import exact_quadratic
from voltbound.numerics.operations import count

_LARGEST_EXACT = 1e100  # beyond this an exact sum could overflow
_ENTRY_OPERATIONS = 6  # of a check, for each nonzero and port


class FeasibilityChecker:
    """Checks candidate points against the domains and the linear and nonlinear rows of a model."""

    def __init__(self, model: Model) -> None:
        self._model, program = model, model.program
        self._rows = {row: part for row, part in model.nonlinear.items() if row != OBJECTIVE}
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        self._lower[list(self._rows)], self._upper[list(self._rows)] = -np.inf, np.inf
        self._box = program.lower[program.rows :], program.upper[program.rows :]
        self._exact = model.table.integer | (self._box[0] == self._box[1])
        self._gapped = np.repeat(np.arange(program.variables), np.diff(model.table.start))  # the variable of each piece

    def assess(self, x: Floats, strictness: float = 1.0, known: float | None = None) -> tuple[Floats, float, float]:
        """Return the point rounded into its domains, its objective, and its worst violation of a row.

        The violation is a share of the row's size (see `margins.row_size`) times `strictness`, or a share of its terms
        if that is more. `known` is the linear and quadratic objective at x, if that has just been evaluated.
        """
        model, point, exact = self._model, np.empty_like(x), self._exact
        count(_ENTRY_OPERATIONS * (model.program.matrix.nnz + len(model.program.lower)), "proofs")
        count(2 * model.program.quadratic.nnz * (known is None), "proofs")
        round_into_domains(model.table, x, point)
        point = np.minimum(np.maximum(point, self._box[0]), self._box[1]) + 0.0
        if len(gapped := self._gapped):  # an end of an interval is as exact as a whole number
            exact = exact.copy()
            exact[gapped[(point[gapped] == model.table.lows) | (point[gapped] == model.table.highs)]] = True
        objective = accurate_objective(
            model.program, point, known if known is not None and (point == x).all() else None
        )
        violation = worst_violation(model.program.by_rows, self._lower, self._upper, exact, point, strictness)
        if model.nonlinear:
            values = dict(zip(model.names, point.tolist(), strict=True))
            if OBJECTIVE in model.nonlinear:
                objective += _value(model.nonlinear[OBJECTIVE], point, values)
            for row in self._rows:
                violation = max(violation, self._violation(row, point, values, exact, strictness))
        return point, objective, violation if math.isfinite(objective) else math.inf

    def _violation(self, row: int, x: Floats, values: dict[str, float], exact: Mask, strictness: float) -> float:
        """The violation of a nonlinear row. Its terms are each variable times the row's slope in that variable."""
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
        free = {name: abs(term) for name, term in terms.items() if not exact[self._columns[name]]}
        steepest = max((term / abs(values[name]) for name, term in free.items() if term), default=0.0)
        limit = program.upper[row] if activity > program.upper[row] else program.lower[row]
        # A cone is written with squares, but has no limit to set its size, so it is held to that of their roots.
        is_cone = not (part.atoms or len(columns)) and min(part.terms.values()) < 0 < max(part.terms.values())
        unit = max(1.0, math.sqrt(sum(free.values())) * is_cone)
        size = row_size(limit - products[exact[columns]].sum(), sum(free.values()), steepest, unit)
        all_terms = sum(map(abs, terms.values()))
        excess -= ROUNDING * (all_terms + abs(activity))
        return float(max(excess / max(1.0, all_terms), strictness * excess / size, 0.0))

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self._model.names)}


def accurate_objective(program: ConvexProgram, x: Floats, known: float | None = None) -> float:
    """The linear and quadratic objective, summed exactly if its terms cancel to leave few correct digits."""
    with np.errstate(all="ignore"):
        value = program.objective(x) if known is None else known
        terms = abs(program.constant) + np.abs(program.cost) @ np.abs(x)
        if program.quadratic.nnz:
            terms += program.squares @ x**2
    if ROUNDING * terms > SMALLEST_GAP * max(1.0, abs(value)) and terms < _LARGEST_EXACT:
        return exact_quadratic(program.constant, program.cost, program.quadratic, x)
    return value


def _value(part: Sum, x: Floats, values: dict[str, float]) -> float:
    products = sum(coefficient * x[i] * x[j] for (i, j), coefficient in part.terms.items())
    return float(products + sum(coefficient * evaluate(atom, values) for coefficient, atom in part.atoms))
