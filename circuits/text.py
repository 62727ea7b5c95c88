"""Names and quantities as people read them."""

import math

_PREFIXES = {-5: "f", -4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}


def printable(text: str) -> str:
    """Escape whatever a terminal would act on, or a picture could not hold."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def label(name: str, longest: int = 28) -> str:
    text = printable(name)
    return text if len(text) <= longest else f"{text[: longest // 2 - 1]}…{text[-longest // 2 :]}"


def prefix_for(value: float) -> tuple[float, str]:
    """The power of a thousand that suits a value, and its SI prefix."""
    power = min(max(math.floor(math.log10(abs(value)) / 3), -5), 4) if value else 0
    return 1000.0**power, _PREFIXES[power]


def with_prefix(value: float, unit: str) -> str:
    value = float(f"{value:.3g}") + 0.0
    size, prefix = prefix_for(value)
    return f"{value / size:.3g} {prefix}{unit}"
