"""Quantities as people read them."""

import math

_PREFIXES = {-5: "f", -4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}


def prefix_for(value: float) -> tuple[float, str]:
    """The power of a thousand that suits a value, and its SI prefix."""
    power = min(max(math.floor(math.log10(abs(value)) / 3), -5), 4) if value else 0
    return 1000.0**power, _PREFIXES[power]


def with_prefix(value: float, unit: str) -> str:
    value = float(f"{value:.3g}") + 0.0
    size, prefix = prefix_for(value)
    return f"{value / size:.3g} {prefix}{unit}"
