"""The public `verify`."""

import heapq
import math
import os
from numbers import Real
from pathlib import Path

from gmpy2 import mpfr

from voltbound.digital.errors import InputError
from voltbound.digital.model.rational import Rational
from voltbound.digital.tolerances import FEASIBILITY
from voltbound.formats.exact import exact_model
from voltbound.formats.solution import is_solution, read_solution
from voltbound.formats.vipr.reader import read_certificate
from voltbound.models.dispatch import with_demand
from voltbound.models.problem import Problem, model_of
from voltbound.parsing.words import unknown
from voltbound.results.verification import Verification, Violation
from voltbound.verification.readings import verify_readings
from voltbound.verification.solution import objective_at, violations
from voltbound.verification.statement import check_statement
from voltbound.verification.steps import RejectedError, check

_MOST_LISTED = 10


def verify(
    path: str | os.PathLike[str],
    problem: Problem | None = None,
    *,
    feasibility: float = FEASIBILITY,
    demand: float | None = None,
    expected: str | os.PathLike[str] | None = None,
) -> Verification:
    """Check a VIPR certificate in exact arithmetic, a MIPLIB `.sol` file against a model, or a test bench's readings.

    Args:
        path: The file, which may be compressed. It is a solution if its name ends in `.sol`, or if `solve` wrote it
            as one.
        problem: The model that the certificate must state, or that the solution must meet. A solution needs one.
        feasibility: For a solution, the share of its size by which it may miss a row, a domain or its objective.
        demand: The load in MW that a table of generating units must meet.
        expected: The CSV file that `solve` wrote beside a test bench. `path` is then the output of a simulator.

    Returns:
        The outcome. A proof that fails is no error.

    Raises:
        InputError: If the file cannot be read or does not follow its format, or the model is of no use for it.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the path of a certificate or a solution, found {path!r}")
    if not (problem is None or isinstance(problem, Problem)):
        raise InputError(f"expected a voltbound.Problem, as voltbound.read returns; found {type(problem).__name__}")
    if not (isinstance(feasibility, Real) and 0 <= feasibility < math.inf):
        raise InputError(f"feasibility must be a finite number, 0 or more; found {feasibility!r}")
    if expected is not None:
        if not isinstance(expected, str | os.PathLike) or "\0" in str(expected):
            raise InputError(f"expected must be the path of a CSV file; found {expected!r}")
        if problem is not None:
            raise InputError("readings are checked against those expected, and take no model")
        return verify_readings(Path(path), Path(expected))
    problem = problem and with_demand(problem, demand)
    if not is_solution(Path(path)):
        return _verify_certificate(Path(path), problem)
    if problem is None:
        raise InputError("a solution is checked against a model; name that too", str(path))
    return _verify_solution(Path(path), problem, feasibility)


def _shown(value: Rational) -> str:
    return f"{mpfr(value):.15g}".removesuffix(".0")


def _verify_certificate(path: Path, problem: Problem | None) -> Verification:
    model = problem and exact_model(problem)
    try:
        with read_certificate(path) as certificate:
            if model:
                check_statement(certificate, model)
            steps = check(certificate)
    except RejectedError as error:
        return Verification(False, str(error))
    proven = "no point meets the constraints"
    if claim := certificate.claim:
        flipped = bool(model and model.maximize != certificate.maximize)
        lower, upper = (
            None if end is None else (-end if flipped else end) + (model.constant if model else 0)
            for end in claim[:: -1 if flipped else 1]
        )
        extreme = "maximum" if certificate.maximize != flipped else "minimum"
        limits = [f"at {word} {_shown(end)}" for word, end in (("least", lower), ("most", upper)) if end is not None]
        proven = f"the {extreme} is " + (
            f"exactly {_shown(lower)}"
            if limits and lower == upper
            else " and ".join(limits) or "not bounded by this file"
        )
    scope = (
        "the file states the given model" if model else "this is of the model that the file states, with no constant"
    )
    return Verification(True, f"{proven}, by {steps:,} exact step{'s' * (steps != 1)}; {scope}")


def _verify_solution(path: Path, problem: Problem, feasibility: float) -> Verification:
    values, stated = read_solution(path, problem.names)
    if stray := values.keys() - set(problem.names):
        raise InputError(unknown("variable", min(stray), problem.names), str(path))
    model, x = model_of(problem).equivalent(), [values.get(name, 0.0) for name in problem.names]
    found, scope = list(violations(model, x)), "; a tree's later decisions are not in the file, and were not checked"
    if len(x) == len(model.names):
        scope = f"; its objective is {(objective := objective_at(model, x)):.10g}"
        if error := abs(objective - (objective if stated is None else stated)):
            found.append(
                Violation(
                    "objective",
                    "=obj=",
                    *((error, error / max(1.0, abs(objective))) if error < math.inf else (math.inf,) * 2),
                )
            )
    worst, failing = (
        heapq.nlargest(_MOST_LISTED, found, lambda violation: violation.share),
        sum(v.share > feasibility for v in found),
    )
    outcome = f"has {failing:,} violation{'s' * (failing != 1)} beyond" if failing else "meets the model to"
    return Verification(not failing, f"the point {outcome} the tolerance {feasibility:g}{scope}", tuple(worst))
