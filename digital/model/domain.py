"""The values that a variable may take: a union of closed intervals and points, whole numbers only or not."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeAlias

from voltbound.digital.errors import InputError, ModelWarning
from voltbound.digital.tolerances import FAR_MARGIN, INFINITY, INTEGER_BOUND_ROUNDING, RESIDUE, ROUNDING

# Solvers and modelling tools write these numbers, and any from the largest up, to mean no limit.
_CONVENTIONAL_INFINITIES, _LARGEST_CONVENTIONAL = (1e20, 1e30), 1e100

Piece: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Domain:
    """The set of a variable's allowed values. `pieces` are disjoint intervals in rising order; an empty domain has
    none.
    """

    pieces: tuple[Piece, ...]
    integer: bool = False
    stated: Piece | None = field(default=None, compare=False, repr=False)  # plain bounds, before any rounding

    @classmethod
    def of(
        cls,
        lower: float = -math.inf,
        upper: float = math.inf,
        integer: bool = False,
        values: Iterable[Any] | None = None,
    ) -> "Domain":
        """The members of `values` (points and [low, high] pairs; everything, if None) between the two bounds."""
        stated = (lower, upper) if values is None else None
        lower, upper = uncrossed(_as_bound(lower), _as_bound(upper))
        merged: list[Piece] = []
        for low, high in [(lower, upper)] if values is None else sorted(map(_piece, values)):
            low, high = max(low, lower), min(high, upper)
            if high < low <= high + _rounding_of(high):  # a bound misses this piece by rounding, so the piece decides
                low = high = low if low > upper else high
            if integer:
                low, high = _round_inward(low, 1), _round_inward(high, -1)
            if low > high or low == math.inf or high == -math.inf:
                continue
            if merged and low <= merged[-1][1] + integer:
                merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
            else:
                merged.append((low, high))
        return cls(tuple(merged), integer, stated)

    @classmethod
    def semicontinuous(cls, lower: float, upper: float, integer: bool) -> "Domain":
        """Zero, together with the interval between the two bounds."""
        lower, upper = uncrossed(lower, upper)
        return cls.of(integer=integer, values=[0, (lower, upper)] if lower <= upper else [0])

    @property
    def hull(self) -> Piece:
        """The least and greatest value; they cross when there is none."""
        return (self.pieces[0][0], self.pieces[-1][1]) if self.pieces else (1.0, 0.0)

    @property
    def bounds(self) -> Piece:
        """The bounds as the user stated them, or else the hull."""
        lower, upper = (
            end if abs(end) < INFINITY else math.inf if end > 0 else -math.inf for end in self.stated or self.hull
        )
        return lower, upper


def uncrossed(lower: float, upper: float) -> Piece:
    """Return the two limits, or the upper one twice if they cross by no more than rounding error."""
    return (upper, upper) if upper < lower <= upper + _rounding_of(upper) < math.inf else (lower, upper)


def _rounding_of(value: float) -> float:
    return RESIDUE + FAR_MARGIN * abs(value)


def as_limit(value: float) -> float:
    """Return infinity for a limit of INFINITY or beyond, with a warning unless programs write that number for it."""
    if not abs(value) >= INFINITY:
        return float(value)
    if abs(value) < _LARGEST_CONVENTIONAL and abs(value) not in _CONVENTIONAL_INFINITIES:
        cause = f"the limit {value:g} counts as infinite, as does any of size {INFINITY:g} or more"
        warnings.warn(f"{cause}; rescale the model if it should bind", ModelWarning, stacklevel=2)
    return -math.inf if value < 0 else math.inf


def _as_bound(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or value != value:
        raise InputError(f"expected a number, found {value!r}")
    return as_limit(value)  # type: ignore[arg-type]


def _piece(value: Any) -> Piece:
    if isinstance(value, str) or not isinstance(value, Iterable):
        point = _as_bound(value)
        if math.isinf(point):
            raise InputError(f"a point of a domain must be finite, found {value!r}")
        return point, point
    ends = [_as_bound(end) for end in value]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"an interval is [low, high] with low <= high, found {value!r}")
    return ends[0], ends[1]


def _round_inward(value: float, direction: int) -> float:
    """Round inward, forgiving a bound such as 0.3/0.1 that misses a whole number by binary rounding alone."""
    if math.isinf(value) or abs(value - round(value)) <= max(INTEGER_BOUND_ROUNDING, ROUNDING * abs(value)):
        return value if math.isinf(value) else float(round(value))
    return float(direction * math.ceil(direction * value))
