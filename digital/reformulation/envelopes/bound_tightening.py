"""Find the box of the variables in nonconvex terms, from the rows."""

from dataclasses import replace

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask, as_csr
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.errors import InputError
from voltbound.digital.model.domain_table import value_above, value_below
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.digital.termination import NoPointError, StoppedError

_MOST_OPTIONAL = 60  # variables whose finite bounds are worth a relaxation each
_MARGIN = 1e-9


def tighten_bounds(lifted: Lifted, columns: Indices, engine: AbstractEngine, clock: Clock, thorough: bool) -> Lifted:
    """Propagate, then let the engine push each variable toward its infinite sides; if `thorough`, toward all sides.

    Raises InputError if one has no bound, and NoPointError if the rows cannot be met.
    """
    program = lifted.program
    linear, ports = program.linear_part, program.rows + columns
    limits = np.array([linear.lower, linear.upper])
    propagator = Propagator(linear, lifted.table)
    if not propagator.tighten(*limits):
        raise NoPointError
    wanted = np.zeros(limits.shape, dtype=bool)
    in_rows = np.diff(program.by_columns.start)[columns] > 0
    optional = thorough and program.rows > 1 and len(columns) <= _MOST_OPTIONAL
    wanted[:, ports] = np.isinf(limits[:, ports]) | (optional & in_rows & (limits[0, ports] < limits[1, ports]))
    if wanted.any():
        _push(lifted, _with_bounds(program, ports, limits), limits, wanted, engine, clock)
        if (limits[0] > limits[1]).any() or not propagator.tighten(*limits):
            raise NoPointError
    return replace(lifted, program=_with_bounds(program, ports, limits))


def _with_bounds(program: ConvexProgram, ports: Indices, limits: Floats) -> ConvexProgram:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[ports], upper[ports] = limits[:, ports]
    return replace(program, lower=lower, upper=upper)


def _push(
    lifted: Lifted, program: ConvexProgram, limits: Floats, wanted: Mask, engine: AbstractEngine, clock: Clock
) -> None:
    rows, smooth_terms = program.rows, program.smooth_terms and program.smooth_terms.only(program.smooth_terms.in_rows)
    flat, cost = as_csr(program.quadratic.shape), (wanted[0] | wanted[1])[rows:].astype(float)
    engine.open(replace(program, cost=cost, quadratic=flat, constant=0.0, smooth_terms=smooth_terms))
    for side, port in np.argwhere(wanted).tolist():
        j, sign, known = port - rows, 1 - 2 * side, bool(np.isfinite(limits[side, port]))
        if not wanted[side, port]:
            continue
        engine.set_costs(sign * (np.arange(program.variables) == j) * 1.0)
        found = engine.solve(Request(1e-6, 1e-6, 1e-6, quick=known), clock)
        if found.outcome == "infeasible":
            raise NoPointError
        if found.bound > sign * limits[side, port]:
            bound = sign * (found.bound - _MARGIN * abs(found.bound))
            limits[side, port] = (value_below if side else value_above)(lifted.table, j, bound)
        elif not known and clock.expired:
            raise StoppedError("time_limit")
        elif not known:
            raise _unbounded(lifted, j, side)
        if found.outcome == "optimal" and found.x is not None:  # a side that a point touches cannot move
            wanted[:, rows:] &= np.abs(limits[:, rows:] - found.x) > 1e-6 * (1 + np.abs(found.x))


def _unbounded(lifted: Lifted, j: int, side: int) -> InputError:
    word, key = (("lower", "min"), ("upper", "max"))[side]
    shape = "concave" if lifted.model.maximize else "convex"
    return lifted.model.error(
        f"the objective is not {shape} in {lifted.names[j]!r}, which has no {word} bound, and the constraints give it "
        f"none; set a {key}" + (" for the variables in it" if j >= len(lifted.model.names) else "")
    )
