"""The steps of a proof: combinations of rows, rounding, assumptions and the joining of a split's two sides.

A propagated bound is derived only when a step first needs it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, TypeAlias

from gmpy2 import mpq

from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.model.rational import Rational, RationalModel, Terms
from voltbound.numerics.arrays import Floats
from voltbound.numerics.operations import count

Reason: TypeAlias = Literal["asm", "lin", "rnd", "uns"]

_BITS = 64  # a derived limit with a longer denominator is rounded outward to so many
_TERM_OPERATIONS = 200  # assumed for one rational multiplication and addition


class Writer(Protocol):
    """Takes the steps. Constraints are numbered, and those of the model come first."""

    def number(self, port: int, side: int) -> int:
        """The number of a port's lower limit (side 0) or upper limit (side 1)."""

    def derive(
        self,
        terms: Terms | None,
        side: int,
        limit: Rational,
        reason: Reason,
        parts: Sequence[Rational],
    ) -> int:
        """Add `terms >= limit` (side 0) or `terms <= limit`, and return its number. None stands for the objective."""


class Fact(NamedTuple):
    """A proven limit. Bit d of `assumptions` is set if it rests on the branch at depth d."""

    number: int
    limit: Rational
    assumptions: int = 0
    absurd: bool = False  # whether it is 0 >= limit with a positive limit


class Row(NamedTuple):
    terms: Terms
    sides: tuple[Fact | None, Fact | None]


@dataclass(slots=True)
class _Bound:
    """A bound on the trail. Until it is derived it has only its reason: a row, and that row's side."""

    variable: int
    side: int
    place: int
    fact: Fact | None
    reason: tuple[int, int] = (-1, 0)


class Combination(NamedTuple):
    """A sum of facts, which says that some terms, less `rest`, are at least `limit`."""

    parts: list[tuple[Fact, Rational]]
    limit: Rational
    rest: Terms


def combined(terms: Terms, weights: Iterable[tuple[Row, Rational]]) -> Combination:
    """Weights are positive at an upper limit, as all our multipliers are, so `rest` holds the reduced costs."""
    rest, parts, limit, work = dict(terms), [], mpq(0), 0
    for row, y in weights:
        if y and (fact := row.sides[y > 0]):
            parts.append((fact, -y))
            limit, work = limit - y * fact.limit, work + len(row.terms)
            for j, a in row.terms.items():
                rest[j] = rest[j] + y * a if j in rest else y * a
    count(_TERM_OPERATIONS * (work + len(rest)), "proofs")
    return Combination(parts, limit, rest)


def rounded_down(value: Rational) -> Rational:
    """A short number at or just below the value."""
    if value.denominator.bit_length() <= _BITS:
        return value
    unit = mpq(2) ** (value.numerator.bit_length() - value.denominator.bit_length() - _BITS)
    return math.floor(value / unit) * unit


class Derivations:
    """Holds the model's rows, and the trail of bounds from the root to the present node."""

    def __init__(self, model: RationalModel, writer: Writer, propagator: Propagator) -> None:
        self.model, self._writer, self._propagator = model, writer, propagator
        self.stated = facts = [
            tuple(
                None if limit is None else Fact(writer.number(port, side), limit) for side, limit in enumerate(limits)
            )
            for port, limits in enumerate(model.limits)
        ]
        self.rows = [Row(terms, (lower, upper)) for terms, (lower, upper) in zip(model.rows, facts, strict=False)]
        self._bounds: list[tuple[list[_Bound], list[_Bound]]] = [([], []) for _ in model.names]
        self._trail: list[_Bound] = []
        self._columns, self._signs = (part.tolist() for part in propagator.structure[0][1:])
        for j, sides in enumerate(facts[len(self.rows) :]):
            for side, fact in enumerate(sides):
                if fact and model.integer[j] and fact.limit.denominator > 1:
                    sign = 1 - 2 * side
                    self._push(j, side, self.state({j: mpq(1)}, side, [(fact, sign)], sign * fact.limit, rounding=True))
                elif fact:
                    self._push(j, side, fact)

    @property
    def place(self) -> int:
        return len(self._trail)

    def undo(self, place: int) -> None:
        while len(self._trail) > place:
            bound = self._trail.pop()
            self._bounds[bound.variable][bound.side].pop()

    def _push(self, j: int, side: int, fact: Fact | None, reason: tuple[int, int] = (-1, 0)) -> None:
        self._trail.append(bound := _Bound(j, side, len(self._trail), fact, reason))
        self._bounds[j][side].append(bound)

    def state(
        self,
        terms: Terms | None,
        side: int,
        parts: list[tuple[Fact, Rational]],
        limit: Rational,
        rounding: bool = False,
    ) -> Fact:
        """Write down that the parts add up to `terms >= limit`, or for side 1 to `-terms >= limit`."""
        sign, assumptions, weights, rounding = 1 - 2 * side, 0, Terms(), rounding and limit.denominator > 1
        if rounding and len(parts) == 1:  # it may be an equality, and the format rounds only inequalities
            only, weight = parts[0]
            inequality = self._written(terms, side, sign * limit, "lin", [only.number, sign * weight], only.assumptions)
            parts = [(inequality, sign)]
        for fact, weight in parts:  # a fact may be used twice, but listed only once
            assumptions |= fact.assumptions
            weights[fact.number] = weights[fact.number] + weight if fact.number in weights else weight
        flat = [entry for number, weight in weights.items() for entry in (number, -weight if side else weight)]
        limit = sign * (mpq(math.ceil(limit)) if rounding else rounded_down(limit))
        return self._written(terms, side, limit, "rnd" if rounding else "lin", flat, assumptions)

    def _written(
        self,
        terms: Terms | None,
        side: int,
        limit: Rational,
        reason: Reason,
        parts: Sequence[Rational],
        assumptions: int,
    ) -> Fact:
        return Fact(self._writer.derive(terms, side, limit, reason, parts), limit, assumptions, absurd=terms == {})

    def assume(self, terms: Terms, side: int, limit: int, depth: int) -> Fact:
        fact = self._written(terms, side, mpq(limit), "asm", (), 1 << depth)
        if list(terms.values()) == [1]:
            self._push(min(terms), side, fact)
        return fact

    def join(self, terms: Terms | None, side: int, cases: Sequence[tuple[Fact, Fact]]) -> Fact:
        """What holds on both sides of a split. Each case is a fact and the assumption that it may rest on."""
        limits = [fact.limit for fact, _ in cases if not fact.absurd]
        terms, side, limit = (
            (terms, side, (max if side else min)(limits)) if limits else ({}, 0, min(fact.limit for fact, _ in cases))
        )
        (first, one), (second, other) = cases
        assumptions = first.assumptions & ~one.assumptions | second.assumptions & ~other.assumptions
        return self._written(terms, side, limit, "uns", [fact.number for case in cases for fact in case], assumptions)

    def propagate(self, lower: Floats, upper: Floats, variable: int = -1) -> Fact | None:
        """Tighten the bounds, and put them on the trail. Returns any contradiction that holds exactly."""
        before, place = (lower.copy(), upper.copy()), self.place
        feasible, steps = self._propagator.traced(lower, upper, variable)
        for code, entry in steps.reshape(-1, 2).tolist():
            row, side = code // 2, 1 - code % 2
            if entry >= 0:
                self._push(self._columns[entry], side if self._signs[entry] > 0 else 1 - side, None, (row, side))
            elif absurd := self.contradiction(combined({}, [(self.rows[row], 2 * side - 1)])):
                return absurd
        if not feasible:
            lower[:], upper[:] = before
            self.undo(place)
        return None

    def contradiction(self, combination: Combination) -> Fact | None:
        found = self.completed(combination)
        return self.state({}, 0, found.parts, found.limit) if found and found.limit > 0 else None

    def has_bound(self, j: int, side: int) -> bool:
        return bool(self._bounds[j][side])

    def completed(self, combination: Combination, loosest: Sequence[bool] | None = None) -> Combination | None:
        """Cancel the rest by the variables' bounds, or return None if one is missing.

        A variable that is marked in `loosest` gets the first bound that it ever had, which rests on the least.
        """
        chosen = []
        for j, slope in combination.rest.items():
            if slope:
                if not (bounds := self._bounds[j][slope < 0]):
                    return None
                chosen.append((bounds[0 if loosest and loosest[j] else -1], slope))
        return self._added(combination, chosen)

    def _added(self, combination: Combination, chosen: list[tuple[_Bound, Rational]]) -> Combination:
        parts = [(bound.fact or self._derived(bound), slope) for bound, slope in chosen]
        return Combination(combination.parts + parts, sum((s * fact.limit for fact, s in parts), combination.limit), {})

    def _derived(self, wanted: _Bound) -> Fact:
        """Derive a propagated bound, and first those that it leans on."""
        pending = [wanted]
        while pending:
            if (bound := pending[-1]).fact:
                pending.pop()
                continue
            j, row, sign = bound.variable, self.rows[bound.reason[0]], 1 - 2 * bound.side
            combination = combined({j: mpq(sign)}, [(row, -sign / row.terms[j])])
            chosen = [
                (self._before(k, slope < 0, bound.place), slope) for k, slope in combination.rest.items() if slope
            ]
            if missing := [earlier for earlier, _ in chosen if not earlier.fact]:
                pending += missing
                continue
            parts, limit, _ = self._added(combination, chosen)
            bound.fact = self.state({j: mpq(1)}, bound.side, parts, limit, rounding=self.model.integer[j])
        assert wanted.fact
        return wanted.fact

    def _before(self, j: int, side: int, place: int) -> _Bound:
        return next(bound for bound in reversed(self._bounds[j][side]) if bound.place < place)
