"""Lay out tables and lists of values as plain text."""

from collections.abc import Sequence

from voltbound.circuits.text import printable

_MOST_VARIABLES = 20


def tabulated(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def aligned(lines: list[tuple[str, str]]) -> str:
    return "\n".join(f"{label:10} {value}" for label, value in lines)


def listed_values(x: dict[str, float], multipliers: dict[str, float], flags: str = "--solution FILE or --json") -> str:
    shown = shown_values(x)
    width = max((len(printable(name)) for name, _ in shown), default=0)
    lines = [f"  {printable(name):{width}} = {rounded(value)}" for name, value in shown]
    if multipliers:
        width = max(map(len, lines), default=0)
        lines = [
            f"{line:{width}}   multiplier {multipliers[name]:.6g}" for line, (name, _) in zip(lines, shown, strict=True)
        ]
    if len(shown) < len(x):
        rest = "are zero" if len(shown) < _MOST_VARIABLES else "are not shown"
        lines.append(f"  {len(x) - len(shown)} more {rest}; {flags} gives them all")
    return "\n".join(lines)


def shown_values(x: dict[str, float]) -> list[tuple[str, float]]:
    """Every variable of a small model, and the first nonzero ones of a large one."""
    return [item for item in x.items() if len(x) <= _MOST_VARIABLES or abs(item[1]) >= 5e-9][:_MOST_VARIABLES]


def rounded(value: float) -> str:
    return f"{round(value, 8) + 0.0:.8g}"
