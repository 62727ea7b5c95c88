"""Measure by how much a point misses a model of any class."""

import math
from collections.abc import Iterator, Mapping

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.evaluation import evaluate
from voltbound.digital.model.model import Model
from voltbound.numerics.arrays import row_numbers
from voltbound.results.verification import Violation

_TERMS_SHARE = 1e-6  # a linear row's size counts this share of its terms, which covers their rounding


def _nearest(domain: Domain, value: float) -> float:
    wanted = float(round(value)) if domain.integer else value
    return min(
        (min(max(wanted, low), high) for low, high in domain.pieces), key=lambda at: abs(at - value), default=math.inf
    )


def _nonlinear_terms(model: Model, row: int, x: list[float], named: Mapping[str, float]) -> list[float]:
    part = model.nonlinear.get(row)
    return (
        [*(a * x[i] * x[j] for (i, j), a in part.terms.items()), *(a * evaluate(atom, named) for a, atom in part.atoms)]
        if part
        else []
    )


def _sum(terms: list[float]) -> float:
    return math.fsum(terms) if math.isfinite(sum(map(abs, terms))) else math.nan


def violations(model: Model, given: list[float]) -> Iterator[Violation]:
    """`given` has the first variables, and rows with any others are passed over.

    Rows are measured with each discrete variable at its nearest value, so that a big M hides nothing.
    """
    program, x = model.program, list(given)
    for j, (name, domain, value) in enumerate(zip(model.names, model.domains, given, strict=False)):
        if distance := abs((nearest := _nearest(domain, value)) - value):
            yield Violation("variable", name, distance, distance / (1.0 if domain.integer else max(1.0, abs(value))))
        if model.table.discrete[j] and domain.pieces:
            x[j] = nearest
    named, (start, columns, values) = (
        dict(zip(model.names, x, strict=False)),
        (part.tolist() for part in program.by_rows),
    )
    for i, name in enumerate(model.row_names):
        entries = list(zip(columns[start[i] : start[i + 1]], values[start[i] : start[i + 1]], strict=True))
        if any(j >= len(x) for j, _ in entries):
            continue
        curved = _nonlinear_terms(model, i, x, named)
        terms, lower, upper = [a * x[j] for j, a in entries] + curved, float(program.lower[i]), float(program.upper[i])
        if not lower <= (value := _sum(terms)) <= upper:
            limit = (upper if value > upper else lower) - _sum([a * x[j] for j, a in entries if model.table.integer[j]])
            size = max(1.0, abs(limit)) + sum(map(abs, terms)) * (1.0 if curved else _TERMS_SHARE)
            excess = max(value - upper, lower - value)
            yield Violation(
                "constraint", name, *((excess, excess / size) if math.isfinite(excess) else (math.inf,) * 2)
            )


def objective_at(model: Model, x: list[float]) -> float:
    program, quadratic = model.program, model.program.quadratic
    terms = [program.constant, *(a * value for a, value in zip(program.cost.tolist(), x, strict=True))]
    entries = zip(row_numbers(quadratic).tolist(), quadratic.indices.tolist(), quadratic.data.tolist(), strict=True)
    terms += [a * x[i] * x[j] / 2 for i, j, a in entries]
    terms += _nonlinear_terms(model, OBJECTIVE, x, dict(zip(model.names, x, strict=True)))
    return _sum(terms) * (-1 if model.maximize else 1) + 0.0
