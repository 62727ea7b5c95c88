"""Turn a convex program into a network."""

from dataclasses import dataclass, replace

import numpy as np

from voltbound.circuits.hardware.data_sheet import IDEAL, Hardware
from voltbound.circuits.network import Form, Network, Sources
from voltbound.circuits.numerics.arrays import Floats, Mask, rescaled
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import Scaling, equilibrate, softened
from voltbound.circuits.smooth_terms import Devices, SmoothTerms

# How far the curvature of a device may grow before its knee, as a multiple of its own or of the network's.
_STIFFEST = 1e3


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

    def devices(
        self, smooth_terms: SmoothTerms, x: Floats, y: Floats, level_gain: float, reaction_gain: float
    ) -> Devices:
        """For a network whose zero stands for the point x and the multipliers y, and whose signals are magnified."""
        unit, origin = self.scaling.variable[smooth_terms.columns], x[smooth_terms.columns]
        ratio = np.where(smooth_terms.in_rows, self.scaling.port[smooth_terms.rows], 0.0) * unit
        price = np.where(smooth_terms.in_rows, np.maximum(y[smooth_terms.rows], 0.0), 1.0) * self.scaling.cost * unit
        at = smooth_terms.inside(np.clip(origin, *smooth_terms.followed))
        value, slope, curvature = smooth_terms.derivatives(at)
        natural = 1 / (unit * np.where(smooth_terms.in_rows, ratio, price))
        knees = smooth_terms.knees(at, unit, _STIFFEST * np.maximum(curvature, natural))
        beyond = origin - at
        value, slope = value + beyond * (slope + beyond * curvature / 2), slope + beyond * curvature
        return Devices(smooth_terms, origin, unit / level_gain, price * reaction_gain, ratio, value, slope, *knees)


def wire(
    program: ConvexProgram,
    form: Form,
    movable: Mask | None = None,
    near: Floats | None = None,
    hardware: Hardware = IDEAL,
    scaling: Scaling | None = None,
) -> Wiring:
    """`movable` marks the variables whose infinite bounds may become finite later; they get both diodes now.

    Nonlinear devices follow their curves over a wide range around the point `near`, or around a nominal one.
    """
    if scaling is None:
        scaling = equilibrate(program, near) if hardware.ideal else softened(program, equilibrate(program, near))
    spare = np.zeros(len(program.lower), dtype=bool)
    if movable is not None:
        spare[program.rows :] = movable
    clamped = (program.lower == program.upper) & ~spare
    unit = scaling.variable
    ohms = hardware.resistance
    per_level = {"voltage": 1 / ohms, "current": ohms, "opamp": 1.0}[form]
    network = Network(
        form=form,
        turns=rescaled(program.matrix, scaling.port[: program.rows], unit),
        coupling=rescaled(program.quadratic, unit * scaling.cost * per_level, unit),
        has_lower=(np.isfinite(program.lower) | spare) & ~clamped,
        has_upper=(np.isfinite(program.upper) | spare) & ~clamped,
        clamped=clamped,
        resistance=ohms,
        capacitance=hardware.capacitance,
        full_scale=hardware.full_scale,
    )
    wiring = Wiring(network, scaling)
    if not (smooth_terms := program.smooth_terms):
        return wiring
    if near is None:
        near = np.zeros(program.variables)
        near[smooth_terms.columns] = smooth_terms.nominal
    zero = np.zeros(len(smooth_terms.rows))
    devices = replace(
        wiring.devices(smooth_terms, near, np.zeros(network.ports), 1.0, 1.0), origin=zero, value=zero, slope=zero
    )
    return Wiring(replace(network, devices=devices), scaling)
