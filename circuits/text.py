"""Format names and physical quantities for display."""

import math
import re

_LONGEST_LABEL = 28  # characters, so that a name fits a title or a legend
_LONGEST_COMMENTED = 80  # characters, so that a comment in a netlist stays short
_PREFIXES = {-5: "f", -4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}  # by power of 1000


def printable(text: str) -> str:
    """Escape control characters, which a terminal would act on and SVG cannot hold."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def escaped(name: str) -> str:
    """Spell unusual characters as code points, because ngspice acts on some even in a comment."""
    return re.sub(r"[^A-Za-z0-9_ .,()\[\]-]", lambda match: f"<U+{ord(match[0]):04X}>", name[:_LONGEST_COMMENTED])


def label(name: str, longest: int = _LONGEST_LABEL) -> str:
    """Escape a name, and shorten a long one with an ellipsis in the middle."""
    text = printable(name)
    return text if len(text) <= longest else f"{text[: longest // 2 - 1]}…{text[-longest // 2 :]}"


def prefix_for(value: float) -> tuple[float, str]:
    """Return the power of a thousand that suits a value, and its SI prefix."""
    power = min(max(math.floor(math.log10(abs(value)) / 3), min(_PREFIXES)), max(_PREFIXES)) if value else 0
    return 1000.0**power, _PREFIXES[power]


def with_prefix(value: float, unit: str) -> str:
    """Format a value to three significant digits with an SI prefix, such as "4.7 kΩ"."""
    value = float(f"{value:.3g}") + 0.0
    size, prefix = prefix_for(value)
    return f"{value / size:.3g} {prefix}{unit}"
