"""Turn a convex program into a network."""

from dataclasses import dataclass

import numpy as np

from circuits.arrays import Mask, rescaled
from circuits.network import Form, Network, Sources
from circuits.program import ConvexProgram
from circuits.scaling import Scaling, equilibrate


@dataclass(frozen=True)
class Wiring:
    """A network, and the scaling that relates its signals to a program."""

    network: Network
    scaling: Scaling

    def sources(self, program: ConvexProgram) -> Sources:
        """The settings under which the network comes to rest at the program's optimum."""
        level = self.scaling.port * self.network.level_unit
        drive = program.cost * self.scaling.variable * self.scaling.cost * self.network.reaction_unit
        return Sources(drive, program.lower * level, program.upper * level, np.zeros(self.network.ports))


def wire(program: ConvexProgram, form: Form, movable: Mask | None = None) -> Wiring:
    """`movable` marks the variables whose infinite bounds may become finite later; they get both diodes now."""
    scaling = equilibrate(program)
    spare = np.zeros(len(program.lower), dtype=bool)
    if movable is not None:
        spare[program.rows :] = movable
    clamped = (program.lower == program.upper) & ~spare
    unit = scaling.variable
    ohms = Network.resistance
    network = Network(
        form=form,
        turns=rescaled(program.matrix, scaling.port[: program.rows], unit),
        coupling=rescaled(program.quadratic, unit * scaling.cost * (1 / ohms if form == "voltage" else ohms), unit),
        has_lower=(np.isfinite(program.lower) | spare) & ~clamped,
        has_upper=(np.isfinite(program.upper) | spare) & ~clamped,
        clamped=clamped,
    )
    return Wiring(network, scaling)
