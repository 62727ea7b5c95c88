"""The kinds of element, and the table that holds many of one kind. Values are in SI units.

A current flows from an element's first pin to its second. A controlled element senses its third pin against its fourth.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from voltbound.circuits.subcircuit import Subcircuit
from voltbound.numerics.arrays import Floats, Indices, Mask, Matrix

GROUND = 0
Kind: TypeAlias = Literal[
    "resistor",
    "capacitor",
    "inductor",
    "diode",  # the value is its forward voltage at the full-scale current
    "switch",  # closed while its gate is on
    "analog switch",  # of a whole board: closed while the logic level at its third pin is its value
    "header",  # of a whole board; its role names its pins
    "voltage source",  # the value is a gain if the source has a channel, and a density if it is noise
    "current source",
    "vccs",
    "vcvs",
    "ccvs",  # it senses the current of the grounded source at its third pin
    "limiter",  # a vccs whose control is clipped to `limit`
    "dead zone",  # a vccs that sees only what its control exceeds `limit` by
    "op-amp",  # the pins are in+, in- and out
    "buffer",  # the pins are in and out, and the value is its load, in conductances of the network
    "nonlinear resistor",  # draws a smooth term's slope; it senses the variable, and across two more its multiplier
    "nonlinear source",  # gives a smooth term's value; it senses the variable
    "subcircuit",  # a user's cell, which only ngspice can simulate
]
# A sharp diode's resistance when it is on, and a closed switch's, as shares of the network's.
ON_RESISTANCE, SWITCH_RESISTANCE = 1e-8, 1e-6


class Key(NamedTuple):
    """The places on the board from which the errors of some parts are drawn, whatever network is wired."""

    kind: str
    places: tuple[Indices, ...]
    power: int = 1  # -1 if the error is that of the reciprocal, such as a resistor's conductance


class Cells(NamedTuple):
    """The entries of a matrix that some resistors or controlled sources stand for."""

    kind: str
    matrix: Matrix
    entries: Indices


class Summer(NamedTuple):
    """The amplifiers that sum currents into some capacitors or inductors, where a family leaves out their circuit."""

    level: Indices  # the net of each one's output
    drawn: tuple[Any, Any]  # the nets between which a current lowers that output
    noise_gain: Floats
    key: Key  # of its offset
    has_rails: bool


@dataclass(frozen=True)
class Parts:
    """Elements of one kind and role. Every array has an entry for each of them, and `pins` has a row for each pin."""

    kind: Kind
    role: str  # within its stage, in words
    stage: Indices
    pins: Indices
    values: Floats
    stem: str = ""  # with `labels`, its name in a deck unless it has a designator
    labels: Indices | None = None
    gate: Indices | None = None  # what takes it out of the circuit, besides the gates of its stage and of its nets'
    channel: Indices | None = None  # the setting that a source follows, or its row of the tones if it is noise
    reads: Indices | None = None  # the signal to which the current of a resistor or an inductor adds
    terms: Indices | None = None  # the smooth term of a nonlinear element
    limit: Floats | None = None
    key: Key | None = None
    cells: Cells | None = None
    summer: Summer | None = None
    amplifiers: Indices | int = 0  # the op-amps that a real circuit would need for each
    thermal: float = 0.0  # the thermal voltage of a junction, times its emission coefficient; 0 for a sharp knee
    noise: bool = False
    parasitic: bool = False  # nobody would order or draw it
    model: Callable[[float], Subcircuit] | None = None  # the user's cell that stands for a part of this value
    factors: Floats | None = None  # the errors of that cell's own parts, with a row for each

    def __len__(self) -> int:
        return len(self.values)

    def only(self, kept: Mask) -> "Parts":
        if kept.all():
            return self
        columns: dict[str, Any] = {name: v[..., kept] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        key = self.key and self.key._replace(places=tuple(place[kept] for place in self.key.places))
        cells = self.cells and self.cells._replace(entries=self.cells.entries[kept])
        return replace(self, key=key, cells=cells, summer=None, **columns)
