"""Sums and products in twice the working precision, for kernels (Ogita, Rump and Oishi's algorithm Dot2)."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from voltbound.numerics.kernels import inner

UNIT_ROUNDOFF = 2.0**-53


@intrinsic
def _fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded once."""
    return types.float64(types.float64, types.float64, types.float64), lambda _, builder, __, given: builder.fma(*given)


@inner
def product_error(a: float, b: float) -> float:
    """What rounding takes from a b."""
    return _fused(a, b, -(a * b))


@inner
def added(high: float, low: float, term: float) -> tuple[float, float]:
    """Add a term to a sum that is held as `high`, and the rounding errors so far in `low`."""
    total = high + term
    taken = total - high
    return total, low + ((high - (total - taken)) + (term - taken))


@inner
def added_product(high: float, low: float, a: float, b: float) -> tuple[float, float]:
    return added(high, low + product_error(a, b), a * b)
