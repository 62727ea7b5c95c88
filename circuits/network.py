"""What a circuit is to realise, and the settings of its sources, in SI units.

A *level* is a variable or the signal at a port, and a *reaction* is a multiplier or a cost. The family of the circuit
says whether each is a voltage or a current. See docs/explanation/network.md.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from voltbound.circuits.smooth_terms import Devices
from voltbound.numerics.arrays import Floats, Indices, Mask, Matrix, row_numbers, sums_by, with_values


class FamilyTraits:
    """All that the controller may ask about a family of circuits. The defaults are those of one made of op-amps."""

    name: str
    units: tuple[str, str] = ("V", "V")  # of a level and of a reaction
    # Whether ideal parts follow Dennis's equations, and so rest exactly at the optimum. Its other traits follow.
    exact = False
    has_bias = False  # whether a port has a source for the multiplier that is known so far
    has_tunable_damping = False  # whether the controller can set each port's damping, and read the signals one by one
    takes_smooth_terms = True  # or else the controller gives it their tangents, as rows
    # The source that a diode's forward voltage adds to. There is none if the diodes are inside amplifiers' loops.
    diode_drop: Literal["limit", "bias"] | None = None

    def full_scales(self, volts: float, ohms: float) -> tuple[float, float]:
        """The level and the reaction at full scale."""
        level, reaction = (volts if unit == "V" else volts / ohms for unit in self.units)
        return level, reaction


class Leak(NamedTuple):
    """A conductance from each variable to zero, and a resistance in series with each row, in the network's units."""

    nodes: Floats
    rows: Floats


@dataclass(frozen=True)
class Network:
    """The topology and component values of a network, apart from its sources.

    A *port* is where a limit applies. The constraint rows come first, then one port for the bounds of each variable.
    """

    family: FamilyTraits
    turns: Matrix  # the transformers' ratios, one row for each constraint
    coupling: Matrix  # the quadratic cost, in reactions for each level
    has_lower: Mask  # ports with a diode on their lower limit
    has_upper: Mask
    clamped: Mask  # equalities: a source with no diode
    devices: Devices | None = None  # nonlinear resistors, and the nonlinear parts of ports
    resistance: float = 1e3
    capacitance: float = 1e-9
    full_scale: float = 1.0  # volts
    leak: Leak | None = None  # regularisation that the engine asks for
    damping: Floats | None = None  # the resistor across each port's inductor, if not `resistance`, as a share of that

    @property
    def form(self) -> str:
        """The name of its family."""
        return self.family.name

    @property
    def rows(self) -> int:
        return int(self.turns.shape[0])

    @property
    def variables(self) -> int:
        return int(self.turns.shape[1])

    @property
    def ports(self) -> int:
        return self.rows + self.variables

    @property
    def wired(self) -> Mask:
        """A mask of the ports that have a diode or an equality source."""
        return self.has_lower | self.has_upper | self.clamped

    @property
    def places(self) -> Indices:
        """The ports' positions on the board: odd for rows and even for variables, so that a new row moves no port."""
        return np.concatenate([2 * np.arange(self.rows) + 1, 2 * np.arange(self.variables)])

    @property
    def time_constant(self) -> float:
        return self.resistance * self.capacitance

    @property
    def inductance(self) -> float:
        return self.resistance * self.time_constant

    @property
    def level_unit(self) -> float:
        """The level at full scale, in volts or amperes."""
        return self.full_scale if self.family.units[0] == "V" else self.full_scale / self.resistance

    @property
    def reaction_unit(self) -> float:
        """The reaction at full scale, in volts or amperes."""
        return self.full_scale if self.family.units[1] == "V" else self.full_scale / self.resistance

    @cached_property
    def scaled_coupling(self) -> Matrix:
        """The quadratic cost in units of full scale."""
        return with_values(self.coupling, self.coupling.data * (self.level_unit / self.reaction_unit))

    @cached_property
    def noise_gains(self) -> tuple[Floats, Floats]:
        """The noise gains of the variables' amplifiers and of the rows' amplifiers.

        A noise gain multiplies the amplifier's offset, and divides its gain and bandwidth.
        """
        turns, coupling, sizes = self.turns, self.scaled_coupling, np.abs(self.turns.data)
        fed = sums_by(turns.indices, sizes, self.variables) + sums_by(
            coupling.indices, abs(coupling.data), self.variables
        )
        return 1 + fed, 1 + sums_by(row_numbers(turns), sizes, self.rows)

    def in_shares(self, sources: "Sources") -> "Sources":
        """Convert source settings from SI units to fractions of full scale."""
        return Sources(*map(np.divide, sources, self._source_units))

    def in_units(self, shares: "Sources") -> "Sources":
        """Convert source settings from fractions of full scale to SI units."""
        return Sources(*map(np.multiply, shares, self._source_units))

    @property
    def _source_units(self) -> tuple[float, float, float, float]:
        level, reaction = self.level_unit, self.reaction_unit
        return reaction, level, level, reaction


class Sources(NamedTuple):
    """The settings of the sources, which can change without rewiring. A clamped port follows `upper`."""

    drive: Floats  # a reaction drawn from each variable: its linear cost
    lower: Floats  # a level for each port; infinite switches that side off
    upper: Floats
    bias: Floats  # a reaction fed to each port's diodes, so that the port itself carries only the difference
