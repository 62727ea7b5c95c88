"""Optimisation-based bound tightening (OBBT) for the variables of nonconvex terms."""

from dataclasses import replace

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.errors import MissingBoundError
from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.digital.termination import NoPointError, StoppedError
from voltbound.digital.tolerances import BOUND_TIGHTENING_MARGIN
from voltbound.numerics.arrays import Floats, Indices, Mask, as_csr

_MOST_OPTIONAL = 60  # with more variables than this, finite bounds are not worth a relaxation each
_ACCURACY = 1e-6  # of each relaxation; its dual bound is valid at any accuracy
_ATTAINED = 1e-6  # a feasible point this near a bound, relative to its size, shows that it cannot be tightened


def tighten_bounds(lifted: Lifted, columns: Indices, engine: AbstractEngine, clock: Clock, thorough: bool) -> Lifted:
    """Propagate the rows, then minimise or maximise each of `columns` where its bound is infinite.

    If `thorough`, finite bounds are optimised too. Raises MissingBoundError if a variable stays unbounded, and
    NoPointError if the rows are infeasible.
    """
    program = lifted.program
    linear, ports = program.linear_part, program.rows + columns
    bounds = np.array([linear.lower, linear.upper])
    propagator = Propagator(linear, lifted.table)
    if not propagator.tighten(*bounds):
        raise NoPointError
    wanted = np.zeros(bounds.shape, dtype=bool)
    in_rows = np.diff(program.by_columns.start)[columns] > 0
    optional = thorough and program.rows > 1 and len(columns) <= _MOST_OPTIONAL
    wanted[:, ports] = np.isinf(bounds[:, ports]) | (optional & in_rows & (bounds[0, ports] < bounds[1, ports]))
    if wanted.any():
        optimise_bounds(_with_bounds(program, ports, bounds), lifted.table, bounds, wanted, engine, clock)
        if np.isinf(bounds[:, ports]).any():
            raise StoppedError("time_limit") if clock.expired else MissingBoundError("a nonconvex cost has no bound")
        if (bounds[0] > bounds[1]).any() or not propagator.tighten(*bounds):
            raise NoPointError
    return replace(lifted, program=_with_bounds(program, ports, bounds))


def _with_bounds(program: ConvexProgram, ports: Indices, bounds: Floats) -> ConvexProgram:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[ports], upper[ports] = bounds[:, ports]
    return replace(program, lower=lower, upper=upper)


def optimise_bounds(
    program: ConvexProgram, table: DomainTable, bounds: Floats, wanted: Mask, engine: AbstractEngine, clock: Clock
) -> None:
    """Solve one relaxation for each `wanted` bound, and tighten `bounds` (lower, then upper) in place."""
    rows, smooth_terms = program.rows, program.smooth_terms and program.smooth_terms.only(program.smooth_terms.in_rows)
    no_quadratic, cost = as_csr(program.quadratic.shape), (wanted[0] | wanted[1])[rows:].astype(float)
    engine.open(replace(program, cost=cost, quadratic=no_quadratic, constant=0.0, smooth_terms=smooth_terms))
    for side, port in np.argwhere(wanted).tolist():
        j, sign, known = port - rows, 1 - 2 * side, bool(np.isfinite(bounds[side, port]))
        if not wanted[side, port] or clock.expired:
            continue
        engine.set_costs(sign * (np.arange(program.variables) == j) * 1.0)
        found = engine.solve(Request(gap=_ACCURACY, absolute_gap=_ACCURACY, feasibility=_ACCURACY, quick=known), clock)
        if found.outcome == "infeasible":
            raise NoPointError
        if found.bound > sign * bounds[side, port]:
            bound = sign * (found.bound - BOUND_TIGHTENING_MARGIN * abs(found.bound))
            bounds[side, port] = (value_below if side else value_above)(table, j, bound)
        if found.outcome == "optimal" and found.x is not None:  # skip the bounds that this point attains
            wanted[:, rows:] &= np.abs(bounds[:, rows:] - found.x) > _ATTAINED * (1 + np.abs(found.x))
