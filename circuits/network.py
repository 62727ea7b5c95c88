"""An electrical network and the settings of its sources, in SI units.

In the voltage form a *level* (a variable, or the signal at a port) is a voltage and a *reaction* (a multiplier or a
cost) is a current. The current form is the dual network, where the two change places. In the op-amp form both are
voltages. See docs/explanation/network.md.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Mask, Matrix, with_values
from voltbound.circuits.smooth_terms import Devices

Form: TypeAlias = Literal["voltage", "current", "opamp"]
FORMS: tuple[Form, ...] = ("voltage", "current", "opamp")
RAIL_STIFFNESS = 1e3  # the conductance that holds a variable at a rail, as a multiple of the network's


class Leak(NamedTuple):
    """A conductance from each variable to zero, and a resistance in series with each row, in the network's units."""

    nodes: Floats
    rows: Floats


class Parts(NamedTuple):
    """The true values of a network's parts, in units of its resistance, its time constant and full scale.

    The names are those of the voltage form.
    """

    forward: Matrix  # from the variables to the rows' ports
    backward: Matrix  # from the ports back to the variables, with the same pattern
    coupling: Matrix
    capacitors: Floats  # each variable's capacitor
    shunt: Floats  # the conductance across that capacitor
    series: Floats  # each port's series resistor
    damping: Floats  # the resistor across each port's inductor
    inductors: Floats  # each port's inductor
    lag: Floats  # the time constant of each row's amplifier
    rail: float  # the supply rail, at which variables and the rows' reactions clip
    thermal: float  # the thermal voltage of the junctions; 0 for diodes with a sharp knee
    saturation: Floats  # the junctions' saturation currents: row 0 for lower limits, row 1 for upper


@dataclass(frozen=True)
class Network:
    """The topology and component values of a network, apart from its sources.

    A *port* is where a limit applies. The constraint rows come first, then one port for the bounds of each variable.
    """

    form: Form
    turns: Matrix  # the transformers' ratios, one row for each constraint
    coupling: Matrix  # the quadratic cost: siemens in the voltage form, ohms in the current form
    has_lower: Mask  # ports with a diode on their lower limit
    has_upper: Mask
    clamped: Mask  # equalities: a source with no diode
    devices: Devices | None = None  # nonlinear resistors, and the nonlinear parts of ports
    resistance: float = 1e3
    capacitance: float = 1e-9
    full_scale: float = 1.0  # volts
    leak: Leak | None = None  # regularisation that the engine asks for; wired only in a network with `parts`
    parts: Parts | None = None  # hidden from the engine; None means that every part is ideal
    damping: Floats | None = None  # the resistor across each port's inductor, if not `resistance`, as a share of that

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
    def time_constant(self) -> float:
        return self.resistance * self.capacitance

    @property
    def inductance(self) -> float:
        return self.resistance * self.time_constant

    @property
    def level_unit(self) -> float:
        """The level at full scale, in volts or amperes."""
        return self.full_scale / self.resistance if self.form == "current" else self.full_scale

    @property
    def reaction_unit(self) -> float:
        """The reaction at full scale, in volts or amperes."""
        return self.full_scale / self.resistance if self.form == "voltage" else self.full_scale

    @property
    def scaled_coupling(self) -> Matrix:
        """The quadratic cost in units of full scale."""
        return with_values(self.coupling, self.coupling.data * (self.level_unit / self.reaction_unit))

    @property
    def noise_gains(self) -> tuple[Floats, Floats]:
        """The noise gains of the variables' amplifiers and of the rows' amplifiers.

        A noise gain multiplies the amplifier's offset, and divides its gain and bandwidth.
        """
        turns, coupling = abs(self.turns), abs(self.scaled_coupling)
        return 1 + turns.sum(axis=0) + coupling.sum(axis=0), 1 + turns.sum(axis=1)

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
