"""Turn a convex program into a network."""

from dataclasses import dataclass, replace

import numpy as np

from voltbound.circuits.hardware.data_sheet import IDEAL, Hardware
from voltbound.circuits.network import FamilyTraits, Network, Sources
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import Scaling, equilibrate, limit_stiffness
from voltbound.circuits.smooth_terms import Devices, SmoothTerms
from voltbound.numerics.arrays import Floats, Mask, rescaled

# How far the curvature of a device may grow before its knee, as a multiple of its own or of the network's.
_STIFFEST = 1e3


@dataclass(frozen=True)
class Wiring:
    """A network, and the scaling that relates its signals to a program."""

    network: Network
    scaling: Scaling
    is_fixed: bool = False  # whether the network is loaded once, and then keeps every value

    def sources(self, program: ConvexProgram) -> Sources:
        """Return the source settings under which the network's steady state is the program's optimum."""
        level = self.scaling.port * self.network.level_unit
        drive = program.cost * self.scaling.variable * self.scaling.cost * self.network.reaction_unit
        return Sources(
            drive=drive, lower=program.lower * level, upper=program.upper * level, bias=np.zeros(self.network.ports)
        )

    def devices(
        self, smooth_terms: SmoothTerms, x: Floats, y: Floats, level_gain: float, reaction_gain: float
    ) -> Devices:
        """Build the nonlinear devices with the origin at the point x and multipliers y, and signals at these gains."""
        unit, origin = self.scaling.variable[smooth_terms.columns], x[smooth_terms.columns]
        ratio = np.where(smooth_terms.in_rows, self.scaling.port[smooth_terms.rows], 0.0) * unit
        price = np.where(smooth_terms.in_rows, np.maximum(y[smooth_terms.rows], 0.0), 1.0) * self.scaling.cost * unit
        at = smooth_terms.inside(np.clip(origin, *smooth_terms.followed))
        value, slope, curvature = smooth_terms.derivatives(at)
        natural = 1 / (unit * np.where(smooth_terms.in_rows, ratio, price))
        low_knee, high_knee = smooth_terms.knees(at, unit, _STIFFEST * np.maximum(curvature, natural))
        beyond = origin - at
        value, slope = value + beyond * (slope + beyond * curvature / 2), slope + beyond * curvature
        return Devices(
            smooth_terms=smooth_terms,
            origin=origin,
            stretch=unit / level_gain,
            weight=price * reaction_gain,
            ratio=ratio,
            value=value,
            slope=slope,
            low_knee=low_knee,
            high_knee=high_knee,
        )


def wire(
    program: ConvexProgram,
    family: FamilyTraits,
    movable: Mask | None = None,
    near: Floats | None = None,
    hardware: Hardware = IDEAL,
    scaling: Scaling | None = None,
) -> Wiring:
    """Scale a program and build its network.

    `movable` marks the variables whose infinite bounds may become finite later; they get both diodes now. Nonlinear
    devices follow their functions over a wide range around the point `near`, or around a nominal one.
    """
    if scaling is None:
        scaling = equilibrate(program, near) if hardware.ideal else limit_stiffness(program, equilibrate(program, near))
    spare = np.zeros(len(program.lower), dtype=bool)
    if movable is not None:
        spare[program.rows :] = movable
    clamped = (program.lower == program.upper) & ~spare
    unit = scaling.variable
    level, reaction = family.full_scales(hardware.full_scale, hardware.resistance)
    network = Network(
        family=family,
        turns=rescaled(program.matrix, scaling.port[: program.rows], unit),
        coupling=rescaled(program.quadratic, unit * scaling.cost * (reaction / level), unit),
        has_lower=(np.isfinite(program.lower) | spare) & ~clamped,
        has_upper=(np.isfinite(program.upper) | spare) & ~clamped,
        clamped=clamped,
        resistance=hardware.resistance,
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
    devices = wiring.devices(smooth_terms, x=near, y=np.zeros(network.ports), level_gain=1.0, reaction_gain=1.0)
    devices = replace(devices, origin=zero, value=zero, slope=zero)
    return Wiring(replace(network, devices=devices), scaling)
