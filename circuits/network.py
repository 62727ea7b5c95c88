"""An electrical network and the settings of its sources, in SI units.

In the voltage form a *level* (a variable, or the signal at a port) is a voltage and a *reaction* (a multiplier or a
cost) is a current. The current form is the dual network, where the two change places. See docs/network.md.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from circuits.arrays import Floats, Mask, Matrix
from circuits.bends import Devices

Form: TypeAlias = Literal["voltage", "current"]
FORMS: tuple[Form, ...] = ("voltage", "current")


@dataclass(frozen=True)
class Network:
    """The fixed wiring. Ports are the transformers' rows, followed by one for each variable."""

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
        """The ports that have a limit of any kind."""
        return self.has_lower | self.has_upper | self.clamped

    @property
    def time_constant(self) -> float:
        return self.resistance * self.capacitance

    @property
    def inductance(self) -> float:
        return self.resistance * self.time_constant

    @property
    def level_unit(self) -> float:
        """The level at full scale."""
        return self.full_scale if self.form == "voltage" else self.full_scale / self.resistance

    @property
    def reaction_unit(self) -> float:
        """The reaction at full scale."""
        return self.full_scale / self.resistance if self.form == "voltage" else self.full_scale


class Sources(NamedTuple):
    """Everything that can be changed without rewiring. A clamped port follows `upper`."""

    drive: Floats  # a reaction drawn from each variable: its linear cost
    lower: Floats  # a level for each port; infinite switches that side off
    upper: Floats
    bias: Floats  # a reaction fed to each port's diodes, so that the port itself carries only the difference
