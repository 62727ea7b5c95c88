"""Check a certificate's solutions and steps in rational arithmetic, by the rules of the VIPR format."""

import math
from collections import defaultdict
from typing import NamedTuple

from voltbound.digital.model.rational import Rational, Terms
from voltbound.formats.vipr.reader import Certificate, Constraint, Step


class RejectedError(Exception):
    """The message names the first thing that does not hold."""


class _Known(NamedTuple):
    constraint: Constraint
    assumptions: frozenset[int]


def check(certificate: Certificate) -> int:
    """Return the number of steps, or raise RejectedError."""
    best = _best_solution(certificate)
    known = {number: _Known(row, frozenset()) for number, row in enumerate(certificate.constraints)}
    number, expiring, last = len(known), defaultdict(list), None
    for step in certificate.steps:
        try:
            known[number] = last = _Known(step.constraint, _assumptions(step, number, known, certificate, best))
        except RejectedError as error:
            name, line = step.constraint.name, step.constraint.line
            raise RejectedError(f"step {name!r} (number {number}, line {line}) fails: {error}") from None
        if step.last_use >= 0:
            expiring[max(step.last_use, number)].append(number)
        for old in expiring.pop(number, ()):
            del known[old]
        number += 1
    if (goal := _goal(certificate)) and not (last and not last.assumptions and _dominates(last.constraint, goal)):
        cause = "still rests on an assumption" if last and last.assumptions else "is not what RTP claims"
        raise RejectedError(
            f"the last step, {last.constraint.name!r}, {cause}" if last else "no step proves what RTP claims"
        )
    return number - len(certificate.constraints)


def _goal(certificate: Certificate) -> Constraint | None:
    if certificate.claim is None:
        return Constraint("", 1, 1, {}, 0)
    bound = certificate.claim[certificate.maximize]
    if bound is None or (not certificate.cost and _holds(0, -1 if certificate.maximize else 1, bound)):
        return None
    return Constraint("", -1 if certificate.maximize else 1, bound, certificate.cost, 0)


def _value(terms: Terms, x: Terms) -> Rational:
    return sum(a * x.get(j, 0) for j, a in terms.items())


def _holds(value: Rational, sense: int, limit: Rational) -> bool:
    return bool(sense * (value - limit) >= 0 if sense else value == limit)


def _best_solution(certificate: Certificate) -> Rational | None:
    """Check the solutions, and that the best of them lies in the claimed range."""
    for name, x in certificate.solutions:
        for j in certificate.integers & x.keys():
            if x[j].denominator != 1:
                raise RejectedError(f"in the solution {name!r}, {certificate.names[j]!r} is no whole number")
        for row in certificate.constraints:
            if not _holds(_value(row.terms, x), row.sense, row.limit):
                raise RejectedError(f"the solution {name!r} breaks the constraint {row.name!r} (line {row.line})")
    best = (max if certificate.maximize else min)(
        (_value(certificate.cost, x) for _, x in certificate.solutions), default=None
    )
    if certificate.claim is None:
        if best is not None:
            raise RejectedError("RTP claims infeasibility, but a solution is feasible")
        return None
    lower, upper = certificate.claim
    if best is None and certificate.claim[not certificate.maximize] is not None:
        raise RejectedError("RTP claims a value that is reached, but there is no solution")
    if best is not None and ((lower is not None and best < lower) or (upper is not None and best > upper)):
        raise RejectedError("the best solution's objective lies outside the range that RTP claims")
    return best


def _dominates(strong: Constraint, weak: Constraint) -> bool:
    if not strong.terms and not _holds(0, strong.sense, strong.limit):  # anything follows from an absurdity
        return True
    return (
        strong.sense in (0, weak.sense) and _holds(strong.limit, weak.sense, weak.limit) and strong.terms == weak.terms
    )


def _is_integral(terms: Terms, integers: set[int]) -> bool:
    return all(j in integers and a.denominator == 1 for j, a in terms.items())


def _assumptions(
    step: Step, number: int, known: dict[int, _Known], certificate: Certificate, best: Rational | None
) -> frozenset[int]:
    """Check one step, and return the numbers of the assumptions on which it rests."""
    claimed, integers = step.constraint, certificate.integers
    if step.reason in ("weak", "incomplete"):
        raise RejectedError(
            f"it is marked {step.reason}, and only complete steps are checked; viprcomp completes a file"
        )
    for index in [index for part in step.parts for index in part[: 2 if step.reason == "uns" else 1]]:
        if index not in known:
            raise RejectedError(f"it uses number {index}, which comes later or was said to be used no more")
    if step.reason == "asm":
        return frozenset([number])
    if step.reason == "uns":
        (first, one), (second, other) = step.parts
        below, above = sorted((known[one].constraint, known[other].constraint), key=lambda side: side.sense)
        adjacent = (below.sense, above.sense, below.limit.denominator, above.limit - below.limit) == (-1, 1, 1, 1)
        if not (adjacent and below.terms == above.terms and _is_integral(below.terms, integers)):
            raise RejectedError(f"{below.name!r} and {above.name!r} do not split the whole numbers")
        if not all(_dominates(known[case].constraint, claimed) for case in (first, second)):
            raise RejectedError("it does not follow on both sides of the split")
        return (known[first].assumptions - {one}) | (known[second].assumptions - {other})
    if step.reason == "sol":  # only points that beat the best solution still matter
        if best is None:
            raise RejectedError("it needs a solution, and there is none")
        sense = 1 if certificate.maximize else -1
        derived = Constraint("", sense, best + sense * _is_integral(certificate.cost, integers), certificate.cost, 0)
    else:
        derived = _combination([(known[index].constraint, weight) for index, weight in step.parts])
    if step.reason == "rnd":
        if not _is_integral(derived.terms, integers):
            raise RejectedError("it rounds a sum that need not be a whole number")
        if sense := derived.sense or claimed.sense:
            derived = derived._replace(sense=sense, limit=sense * math.ceil(sense * derived.limit))
    if not _dominates(derived, claimed):
        raise RejectedError(
            f"its reason gives {'other coefficients' if derived.terms != claimed.terms else 'a weaker constraint'}"
        )
    return frozenset().union(*(known[index].assumptions for index, _ in step.parts))


def _combination(parts: list[tuple[Constraint, Rational]]) -> Constraint:
    senses = {row.sense if weight > 0 else -row.sense for row, weight in parts} - {0}
    if len(senses) > 1:
        raise RejectedError("its multipliers add inequalities that point in opposite directions")
    terms: Terms = defaultdict(int)
    for row, weight in parts:
        for j, a in row.terms.items():
            terms[j] += weight * a
    limit = sum(weight * row.limit for row, weight in parts)
    return Constraint("", max(senses, default=0), limit, {j: a for j, a in terms.items() if a}, 0)
