"""Prepare a lifted model with nonconvex costs for spatial branch and bound."""

from dataclasses import dataclass, replace

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.errors import MissingBoundError
from voltbound.digital.model.convexity import nonconvex_blocks
from voltbound.digital.model.domain_table import at_ends
from voltbound.digital.reformulation.envelopes.bound_tightening import tighten_bounds
from voltbound.digital.reformulation.envelopes.convexification import separate
from voltbound.digital.reformulation.envelopes.ladders import Ladders, build_ladders
from voltbound.digital.reformulation.envelopes.mesh import NoUnderestimatorError
from voltbound.digital.reformulation.envelopes.odd_cycles import with_odd_cycles
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.digital.reformulation.lifting.lifter import factorise
from voltbound.digital.reformulation.symmetry import ordered
from voltbound.digital.tolerances import CONVEXITY_LOSS
from voltbound.numerics.arrays import Mask


@dataclass(frozen=True)
class NonconvexModel:
    """What spatial branch and bound needs to know about a model's nonconvex terms."""

    ladders: Ladders
    undivided: ConvexProgram  # the program before its quadratic was split into convex and concave parts
    loose: Mask  # the continuous variables of nonconvex quadratics that are in no row and no other term


def convexify(
    lifted: Lifted, engine: AbstractEngine, clock: Clock, presolve: bool
) -> tuple[Lifted, NonconvexModel | None]:
    """Bound the variables of nonconvex terms, make the quadratic convex, and build the ladders.

    Returns the rewritten model and its nonconvex part, which is None if the objective is convex.
    """
    if not lifted.exactly_convex and lifted.has_convex_quadratic:  # the curvature that was tolerated is paid for
        lifted = replace(lifted, program=replace(lifted.program, constant=lifted.program.constant - CONVEXITY_LOSS))
    if lifted.binary_products and presolve:
        lifted = with_odd_cycles(lifted, engine, clock)
    if lifted.factorable:
        return lifted, None
    blocks = [] if lifted.has_convex_quadratic else list(nonconvex_blocks(lifted.program.quadratic, lifted.widths))
    if not blocks and not lifted.nonconvex_costs:
        return ordered(lifted) if presolve else lifted, None
    members = np.concatenate([np.zeros(0, dtype=np.int64), *blocks])
    columns = np.union1d(members, list(lifted.nonconvex_costs)).astype(np.int64)
    try:
        lifted = tighten_bounds(lifted, columns, engine, clock, presolve)
    except MissingBoundError:  # a ladder needs finite bounds, and the envelope of a term does not
        return convexify(factorise(lifted.model, switches=False), engine, clock, presolve)
    undivided, variables = lifted.program, lifted.program.variables
    loose = np.zeros(variables, dtype=bool)
    if presolve:
        loose[members] = (np.diff(undivided.by_columns.start) == 0)[members]
        loose[[*lifted.nonconvex_costs, *(undivided.smooth_terms.columns if undivided.smooth_terms else ())]] = False
        loose[[j for cone in lifted.perspectives for j in cone[:3]]] = False
        loose &= ~lifted.table.discrete
        low, high = undivided.lower[undivided.rows :], undivided.upper[undivided.rows :]
        concave = loose & (undivided.quadratic.diagonal() <= 0) & (low < high)  # so it is optimal at a bound
        lifted = replace(lifted, table=at_ends(lifted.table, concave, low, high))
    lifted = separate(lifted, blocks)
    if lifted.program.variables > variables:
        lifted = tighten_bounds(lifted, np.arange(variables, lifted.program.variables), engine, clock, presolve)
    lifted = ordered(lifted) if presolve else lifted
    low, high = lifted.program.lower[lifted.program.rows :], lifted.program.upper[lifted.program.rows :]
    try:
        return lifted, NonconvexModel(build_ladders(lifted.nonconvex_costs, low, high), undivided, loose)
    except NoUnderestimatorError:  # a search of terms can keep away from a pole, or from where a cost has no value
        return convexify(factorise(lifted.model, switches=False), engine, clock, presolve)
