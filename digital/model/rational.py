"""A linear or mixed-integer linear model in exact rationals, which is what a certificate states."""

import math
import operator
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from gmpy2 import mpq

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.model import AsRead, Model
from voltbound.digital.tolerances import INFINITY
from voltbound.numerics.arrays import row_numbers

Rational: TypeAlias = Any  # gmpy2's mpq
Terms: TypeAlias = dict[int, Rational]  # by column, with no zeros
Limits: TypeAlias = tuple[Rational | None, Rational | None]

_CLASS = "a certificate is for linear and mixed-integer linear models"


def _exactly(operation: Callable[[Any, Any], Any]) -> Callable[[float, Any], Any]:
    def method(first: float, second: Any) -> Any:
        if not isinstance(second, int | float):
            return NotImplemented
        rounded = operation(float(first), float(second))
        if not math.isfinite(rounded + float(second)):
            return rounded
        return Written.of(rounded, operation(rational(first), rational(second)))

    return method


class Written(float):
    """A float that remembers the decimal that was written for it, through a reader's sums, products and quotients."""

    exact: Rational

    @classmethod
    def of(cls, value: float, exact: Rational) -> "Written":
        number = cls(value)
        number.exact = exact
        return number

    @staticmethod
    @lru_cache(maxsize=2**14)
    def parse(text: str) -> float:
        value = float(text)
        return Written.of(value, mpq(*Decimal(text).as_integer_ratio())) if value and math.isfinite(value) else value

    def __neg__(self) -> "Written":
        return Written.of(-float(self), -self.exact)

    def __abs__(self) -> "Written":
        return -self if self < 0 else self

    def __eq__(self, other: object) -> bool:
        return bool(self.exact == other.exact if isinstance(other, Written) else float(self) == other)

    __hash__ = float.__hash__
    __add__ = __radd__ = _exactly(operator.add)
    __mul__ = __rmul__ = _exactly(operator.mul)
    __sub__, __rsub__ = _exactly(operator.sub), _exactly(lambda a, b: b - a)
    __truediv__, __rtruediv__ = _exactly(operator.truediv), _exactly(lambda a, b: b / a)


def rational(value: float) -> Rational:
    """The decimal that was written, or else the shortest one that rounds to this float."""
    if isinstance(value, Written):
        return value.exact
    return mpq(value) if isinstance(value, int) else _shortest(float(value))


@lru_cache(maxsize=2**14)
def _shortest(value: float) -> Rational:
    return mpq(*Decimal(repr(value)).as_integer_ratio())


class RationalModel(NamedTuple):
    """The objective is in the user's own sense. A missing limit is None."""

    names: tuple[str, ...]
    row_names: tuple[str, ...]
    maximize: bool
    cost: Terms
    constant: Rational
    rows: list[Terms]
    limits: list[Limits]  # of the rows, and then of the variables
    integer: list[bool]


def rational_model(model: Model) -> RationalModel:
    """Raises InputError with the first term or domain that is not linear or mixed-integer linear."""
    program, sign = model.program, -1.0 if model.maximize else 1.0
    for row in [OBJECTIVE] * bool(program.quadratic.nnz) + list(model.nonlinear):
        raise model.error(f"{_CLASS}, and {'the objective' if row == OBJECTIVE else 'this row'} is not linear", row)
    objective, limits, entries = model.as_read or AsRead(
        {(j,): sign * cost for j, cost in enumerate(program.cost.tolist())} | {(): sign * program.constant},
        list(zip(program.lower[: program.rows].tolist(), program.upper.tolist(), strict=False)),
        list(
            zip(row_numbers(program.matrix).tolist(), program.matrix.indices.tolist(), program.matrix.data, strict=True)
        ),
    )
    rows: list[Terms] = [{} for _ in limits]
    for i, j, value in entries:
        rows[i][j] = rows[i][j] + rational(value) if j in rows[i] else rational(value)
    for name, domain in zip(model.names, model.domains, strict=True):
        if len(domain.pieces) > 1 and not _is_run_of_integers(domain):
            raise model.error(f"{_CLASS}, and the values of {name!r} have gaps")
    sides = [*limits, *(domain.bounds for domain in model.domains)]
    for name, (lower, upper) in zip((*model.row_names, *model.names), sides, strict=True):
        if lower >= INFINITY or upper <= -INFINITY:
            raise model.error(f"a certificate cannot state the infinite limit that {name!r} must reach")
    return RationalModel(
        names=model.names,
        row_names=model.row_names,
        maximize=model.maximize,
        cost={key[0]: cost for key, value in sorted(objective.items()) if len(key) == 1 and (cost := rational(value))},
        constant=rational(objective.get((), 0.0)),
        rows=[{j: value for j, value in row.items() if value} for row in rows],
        limits=[(_limit(lower), _limit(upper)) for lower, upper in sides],
        integer=[domain.integer or len(domain.pieces) > 1 for domain in model.domains],
    )


def _limit(value: float) -> Rational | None:
    return rational(value) if abs(value) < INFINITY else None


def _is_run_of_integers(domain: Domain) -> bool:
    first = domain.pieces[0][0]
    return first % 1 == 0 and all(piece == (first + k, first + k) for k, piece in enumerate(domain.pieces))
