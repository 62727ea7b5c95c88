"""Collect each variable's bounds and type, which MPS and LP files spread over several sections."""

import math
from dataclasses import dataclass
from functools import cache

from voltbound.digital.model.builder import Builder
from voltbound.digital.model.domain import Domain
from voltbound.formats.source import Source


@dataclass(slots=True)
class Declaration:
    """What the file has said of one variable so far.

    `number` is its column index. A bound is None until the file gives it. `line` is the line of its latest bound, or
    else of its first appearance.
    """

    number: int
    line: int
    lower: float | None = None
    upper: float | None = None
    integer: bool = False
    semicontinuous: bool = False

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds as the file states them. The defaults are 0 and infinity."""
        return self.lower or 0.0, math.inf if self.upper is None else self.upper

    def bound(self, name: str, lower: float | None, upper: float | None, source: Source, line: int) -> None:
        """Set the bounds that are not None. One that replaces a different bound gets a warning."""
        for side, old, new in (("lower", self.lower, lower), ("upper", self.upper, upper)):
            if old is not None and new is not None and old != new:
                text = f"the {side} bound {new:.15g} of {name!r} replaces the earlier one, {old:.15g}"
                source.note(text, line, kind="replaced bounds")
        self.line = line
        self.lower = self.lower if lower is None else lower
        self.upper = self.upper if upper is None else upper


def declare(columns: dict[str, Declaration], builder: Builder, source: Source) -> None:
    """Add the variables to the builder."""
    plain = cache(Domain.of)  # most variables share a few domains
    for name, column in columns.items():
        lower, upper = column.limits
        if column.lower is None and upper < 0:
            text = f"{name!r} has a negative upper bound, and its lower bound stays at 0"
            source.note(text, column.line, kind="negative upper bounds")
        make = Domain.semicontinuous if column.semicontinuous else plain
        builder.add_variable(name, make(lower, upper, column.integer))
