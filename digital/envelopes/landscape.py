"""Prepare a lifted model with nonconvex costs for the search."""

from dataclasses import dataclass, replace

import numpy as np

from circuits.arrays import Mask
from circuits.program import ConvexProgram
from digital.clock import Clock
from digital.engines.base import Engine
from digital.envelopes.boxing import boxed
from digital.envelopes.ladders import Ladders, build_ladders
from digital.envelopes.mesh import NoFloorError
from digital.envelopes.separation import nonconvex_blocks, separate
from digital.lifting.lifted import Lifted
from digital.model.domain_table import at_ends
from digital.presolve.symmetry import ordered


@dataclass(frozen=True)
class Landscape:
    ladders: Ladders
    undivided: ConvexProgram  # before its quadratic was made convex
    loose: Mask  # the continuous variables of nonconvex quadratics that are in no row and no other term


def prepare(model: Lifted, engine: Engine, clock: Clock, presolve: bool) -> tuple[Lifted, Landscape | None]:
    """The model that is returned has a convex quadratic."""
    blocks = [] if model.has_convex_quadratic else list(nonconvex_blocks(model.program.quadratic))
    if not blocks and not model.curves:
        return ordered(model) if presolve else model, None
    members = np.concatenate([np.zeros(0, dtype=np.int64), *blocks])
    model = boxed(model, np.union1d(members, list(model.curves)).astype(np.int64), engine, clock, presolve)
    undivided, variables = model.program, model.program.variables
    loose = np.zeros(variables, dtype=bool)
    if presolve:
        loose[members] = (np.diff(undivided.by_columns.start) == 0)[members]
        loose[[*model.curves, *(undivided.bends.columns if undivided.bends else ())]] = False
        loose &= ~model.table.discrete
        low, high = undivided.lower[undivided.rows :], undivided.upper[undivided.rows :]
        concave = loose & (undivided.quadratic.diagonal() <= 0) & (low < high)  # so one of its ends is best
        model = replace(model, table=at_ends(model.table, concave, low, high))
    model = separate(model, blocks)
    if model.program.variables > variables:
        model = boxed(model, np.arange(variables, model.program.variables), engine, clock, presolve)
    model = ordered(model) if presolve else model
    return model, Landscape(_ladders(model), undivided, loose)


def _ladders(model: Lifted) -> Ladders:
    program = model.program
    try:
        return build_ladders(model.curves, program.lower[program.rows :], program.upper[program.rows :])
    except NoFloorError as error:
        name, best = model.names[sorted(model.curves)[error.term]], "upper" if model.problem.maximize else "lower"
        fault = "is not defined" if error.undefined else f"has no provable {best} bound"
        cause = f"the objective {fault} near {name} = {error.place:.6g}; keep that value out with bounds"
        raise model.problem._error(cause) from None
