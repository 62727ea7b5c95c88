"""Lay out tables and lists of values as plain text, or for a notebook."""

import html
from collections.abc import Sequence

from voltbound.circuits.text import printable, with_prefix

# A summary lists at most this many variables, so that it fits a screen.
_MAX_VARIABLES = 20
# Values are rounded to this many decimals, which hides rounding error such as 1e-13.
_DECIMALS = 8
# A smaller magnitude than this rounds to zero.
_SMALLEST_SHOWN = 5e-9


def tabulated(rows: Sequence[Sequence[str]]) -> str:
    """Lay out rows of cells in left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(rows: Sequence[Sequence[str]], remarks: Sequence[str] = ()) -> str:
    """Lay out a header and rows of cells for a notebook, with paragraphs below. All text is escaped."""
    lines = (
        "".join(f"<{tag}>{html.escape(printable(cell))}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th", *["td"] * len(rows)], strict=False)
    )
    below = "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks)
    # These classes keep a notebook from reading a name with dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><table><tr>{"</tr><tr>".join(lines)}</tr></table>{below}</div>'


def formatted(value: float | None, form: str) -> str:
    """Format a table cell. None gives a dash, and the form "s" means seconds with an SI prefix."""
    return "-" if value is None else with_prefix(value, "s") if form == "s" else format(value, form)


def aligned(lines: list[tuple[str, str]]) -> str:
    """Lay out pairs of a label and a value, one on each line."""
    return "\n".join(f"{label:10} {value}" for label, value in lines)


def listed_values(x: dict[str, float], multipliers: dict[str, float], flags: str = "--solution FILE or --json") -> str:
    """List the variables and any multipliers. If some are left out, name the `flags` that give them all."""
    shown = shown_values(x)
    width = max((len(printable(name)) for name, _ in shown), default=0)
    lines = [f"  {printable(name):{width}} = {rounded(value)}" for name, value in shown]
    if multipliers:
        width = max(map(len, lines), default=0)
        lines = [
            f"{line:{width}}   multiplier {multipliers[name]:.6g}" for line, (name, _) in zip(lines, shown, strict=True)
        ]
    if len(shown) < len(x):
        rest = "are zero" if len(shown) < _MAX_VARIABLES else "are not shown"
        lines.append(f"  {len(x) - len(shown)} more {rest}; {flags} gives them all")
    return "\n".join(lines)


def shown_values(x: dict[str, float]) -> list[tuple[str, float]]:
    """Select every variable of a small model, or the first nonzero ones of a large model."""
    return [item for item in x.items() if len(x) <= _MAX_VARIABLES or abs(item[1]) >= _SMALLEST_SHOWN][:_MAX_VARIABLES]


def rounded(value: float) -> str:
    return f"{round(value, _DECIMALS) + 0.0:.8g}"
