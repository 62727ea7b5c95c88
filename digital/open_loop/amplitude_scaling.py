"""Amplitude scaling: set a machine up to solve a whole program in one open-loop run, with no refinement."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltbound.analog.board.stepping import farthest
from voltbound.analog.ode.rest.machine import RestMachine
from voltbound.circuits.families import family_named
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import FamilyTraits, Sources
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import Scaling
from voltbound.circuits.wiring import Wiring, wire
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.calibration import Calibration
from voltbound.digital.engines.analog.engine import AnalogEngine
from voltbound.digital.errors import InputError
from voltbound.digital.model.domain_table import continuous
from voltbound.digital.open_loop.root import RootRelaxation
from voltbound.numerics.arrays import Floats

_FILL = 0.8  # the share of the range that the largest expected signal may fill, which leaves room for overshoot
_TYPICAL_CURRENT = 0.05  # a junction's drop is compensated at this share of the full-scale current
# Blind scaling ignores a limit beyond this multiple of the typical one, and lets multipliers be this times the costs.
_FAR_LIMIT, _MULTIPLIER_MARGIN = 100.0, 2.0
_LOOSE_GAP = 1e-6  # for an optimum whose last digits cannot be proven; a bare circuit errs by far more
_SMALLEST_SIGNAL = 1e-9  # a smaller signal counts as zero, and is not amplified


class OpenLoop(NamedTuple):
    """A scaled network with its source settings, and the accurate answer to compare its run with."""

    wiring: Wiring
    sources: Sources  # as the controller asks for them
    reference: Relaxation  # from the ideal machine, with refinement


def scale_amplitudes(
    root: RootRelaxation, family: FamilyTraits, hardware: Hardware, seconds: float = math.inf, blind: bool = False
) -> OpenLoop:
    """Scale the network so that its signals fill the hardware's range.

    They are known from a solve on an ideal machine, which a laboratory would not have. If `blind`, or if there is no
    optimum, they are guessed from the model alone.
    """
    return scale_steps([root], family, hardware, seconds, blind)[0]


def scale_steps(
    roots: Sequence[RootRelaxation],
    family: FamilyTraits,
    hardware: Hardware,
    seconds: float = math.inf,
    blind: bool = False,
) -> list[OpenLoop]:
    """The same for programs that differ only in their vectors. They share one network, which suits them all."""
    if roots[0].program.smooth_terms and not family.takes_smooth_terms:
        raise InputError(f"{family.name} has no parts for smooth terms, so only a solve can give it such a model")
    programs, near = [root.program for root in roots], None if blind else roots[0].near
    references = [_reference(program, Clock(seconds)) for program in programs]
    common = _covering(programs)
    first = wire(common, family, near=near, hardware=hardware)
    scaling, room = first.scaling, _FILL * min(hardware.span, hardware.dac_span)
    largest = [
        _largest_signals(program, first, reference, hardware, blind)
        for program, reference in zip(programs, references, strict=True)
    ]
    level, reaction = (_gain(room, max(sizes)) for sizes in zip(*largest, strict=True))
    rescaled = Scaling(
        port=scaling.port * level, cost=scaling.cost * level * reaction, variable=scaling.variable / level
    )
    wiring = wire(common, family, near=near, hardware=hardware, scaling=rescaled)
    network, settings = wiring.network, [wiring.sources(program) for program in programs]
    if not hardware.ideal:
        calibration = Calibration(network, hardware, _TYPICAL_CURRENT)
        settings = [network.in_units(calibration.fitted(network.in_shares(sources))) for sources in settings]
    return [OpenLoop(wiring, *step) for step in zip(settings, references, strict=True)]


def _reference(program: ConvexProgram, clock: Clock) -> Relaxation:
    (engine := AnalogEngine(RestMachine(), family_named("voltage"))).open(program)
    found = engine.solve(Request(), clock)
    if found.outcome == "unsettled" and not clock.expired:
        return engine.solve(Request(gap=_LOOSE_GAP, absolute_gap=_LOOSE_GAP, feasibility=_LOOSE_GAP), clock)
    return found


def _covering(programs: Sequence[ConvexProgram]) -> ConvexProgram:
    """A program with the largest costs and limits of any of these, and with only the equalities of them all."""
    if len(programs) == 1:
        return programs[0]
    costs, lowers, uppers = (
        np.array([getattr(each, name) for each in programs]) for name in ("cost", "lower", "upper")
    )
    lower, upper = farthest(lowers), farthest(uppers)
    parted = (lower >= upper) & (lowers != uppers).any(axis=0)
    lower[parted] = upper[parted] - np.maximum(np.abs(upper[parted]), 1.0)
    return programs[0].with_vectors(farthest(costs), lower, upper)


def _largest_signals(
    program: ConvexProgram, wiring: Wiring, reference: Relaxation, hardware: Hardware, blind: bool
) -> tuple[float, float]:
    """The largest level and the largest reaction to expect, as shares of full scale."""
    scaling, shares = wiring.scaling, wiring.network.in_shares(wiring.sources(program))
    forced = np.maximum(np.maximum(shares.lower, -shares.upper), 0.0)
    levels, reactions = [forced, np.zeros(0)], [shares.drive, np.zeros(0)]
    if blind:
        levels[1], reactions[1] = _guessed_signals(program, wiring)
    elif reference.outcome == "optimal" and reference.x is not None and reference.y is not None:
        # A row's level matters only as far as its limit must be set.
        ports = np.concatenate([program.matrix @ reference.x, reference.x]) * scaling.port
        ports[: program.rows] *= reference.y[: program.rows] != 0
        active = np.where(reference.y > 0, shares.upper, np.where(reference.y < 0, shares.lower, 0.0))
        levels[1], reactions[1] = (
            np.append(ports, active[np.isfinite(active)]),
            reference.y * scaling.cost / scaling.port,
        )
        if hardware.ideal:  # it can set any limit
            levels = [reference.x / scaling.variable]
    else:
        levels[1] = np.concatenate([side[np.isfinite(side)] for side in (shares.lower, shares.upper)])
    return float(np.abs(np.concatenate(levels)).max()), float(np.abs(np.concatenate(reactions)).max())


def _guessed_signals(program: ConvexProgram, wiring: Wiring) -> tuple[Floats, Floats]:
    """The limits and the bounds that they imply, without the far ones, and the gradients that those levels can give."""
    linear = program.linear_part
    box = np.array([linear.lower, linear.upper])
    Propagator(linear, continuous(program.variables)).tighten(*box)
    limits = np.abs([*box, program.lower, program.upper]) * wiring.scaling.port
    levels = limits[limits <= _FAR_LIMIT]
    levels = levels if levels.any() else np.ones(1)
    drive = np.abs(program.cost) * wiring.scaling.variable * wiring.scaling.cost
    return levels, _MULTIPLIER_MARGIN * drive + abs(wiring.network.scaled_coupling).sum(axis=1) * levels.max()


def _gain(room: float, largest: float) -> float:
    """The largest power of two that keeps the largest signal within `room`."""
    return 2.0 ** math.floor(math.log2(room / largest)) if largest > _SMALLEST_SIGNAL else 1.0
