"""A user's cell, as plain SPICE elements that are written anew for each place on the board."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

# The pins of each cell, after which it may have the two supplies.
CELL_PINS = {
    "variable": ("gradient", "lower", "upper", "x"),
    "row": ("activity", "lower", "upper", "y"),
    "coefficient": ("in", "out"),
}
SUPPLIES = ("vplus", "vminus")  # their nets in a deck


class Origin(NamedTuple):
    """A place in a user's file."""

    file: str
    line: int


class Store(NamedTuple):
    """A capacitor or an inductor of a cell. Its name and its ends are templates, as the cell's text is."""

    name: str
    ends: tuple[str, str]
    value: float
    drawn: int | None  # its place among the cell's `values`
    emptied: bool  # before each pass; or else it belongs to a device's model, and starts at the operating point

    @property
    def is_inductor(self) -> bool:
        return self.name[0] == "l"

    @property
    def vectors(self) -> tuple[str | None, str | None]:
        """ngspice's names for two quantities whose difference is its voltage, or an inductor's current."""
        plus, minus = (None if end == "0" else end for end in self.ends)
        return (f"{self.name}#branch", None) if self.is_inductor else (plus, minus)


@dataclass(frozen=True, kw_only=True, eq=False)
class Subcircuit:
    """`text` is a template, with a number for each pin, `name` for the instance and `values` for the drawn parts."""

    name: str  # a key of CELL_PINS
    text: str = field(repr=False)
    models: tuple[str, ...] = field(repr=False)
    values: tuple[float, ...]  # of its own resistors and capacitors
    places: tuple[int, ...]  # from which the error of each is drawn
    stores: tuple[Store, ...] = field(repr=False)
    powered: bool  # whether it has supply pins
    has_transistors: bool
    has_hidden_charge: bool  # in junctions, gates or lines, which are not among its `stores`
    head: Origin
    origins: tuple[tuple[str, Origin], ...] = field(repr=False)  # of each name, as a template

    def lines(self, name: str, pins: Sequence[str], values: Sequence[float]) -> str:
        return self.text.format(*pins, name=name, values=values)
