"""Find the box of the variables in nonconvex terms, from the rows."""

from dataclasses import replace

import numpy as np

from circuits.arrays import Floats, Indices, Mask, tidy
from circuits.program import ConvexProgram
from digital.clock import Clock
from digital.engines.base import Engine, Request
from digital.errors import InputError
from digital.lifting.lifted import Lifted
from digital.model.domain_table import value_above, value_below
from digital.presolve.reduction import NoPointError
from digital.propagation import Propagator
from digital.verdict import StoppedError

_MOST_OPTIONAL = 60  # variables whose finite bounds are worth a relaxation each
_MARGIN = 1e-9


def boxed(model: Lifted, columns: Indices, engine: Engine, clock: Clock, thorough: bool) -> Lifted:
    """Propagate, then let the engine push each variable toward its infinite sides; if `thorough`, toward all sides.

    Raises InputError if one has no bound, and NoPointError if the rows cannot be met.
    """
    program = model.program
    linear, ports = program.linear_part, program.rows + columns
    limits = np.array([linear.lower, linear.upper])
    propagator = Propagator(linear, model.table)
    if not propagator.tighten(*limits):
        raise NoPointError
    wanted = np.zeros(limits.shape, dtype=bool)
    in_rows = np.diff(program.by_columns.start)[columns] > 0
    optional = thorough and program.rows > 1 and len(columns) <= _MOST_OPTIONAL
    wanted[:, ports] = np.isinf(limits[:, ports]) | (optional & in_rows & (limits[0, ports] < limits[1, ports]))
    if wanted.any():
        _push(model, _with_bounds(program, ports, limits), limits, wanted, engine, clock)
        if (limits[0] > limits[1]).any() or not propagator.tighten(*limits):
            raise NoPointError
    return replace(model, program=_with_bounds(program, ports, limits))


def _with_bounds(program: ConvexProgram, ports: Indices, limits: Floats) -> ConvexProgram:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[ports], upper[ports] = limits[:, ports]
    return replace(program, lower=lower, upper=upper)


def _push(model: Lifted, program: ConvexProgram, limits: Floats, wanted: Mask, engine: Engine, clock: Clock) -> None:
    rows, bends = program.rows, program.bends and program.bends.only(program.bends.in_rows)
    flat, cost = tidy(program.quadratic.shape), (wanted[0] | wanted[1])[rows:].astype(float)
    engine.open(replace(program, cost=cost, quadratic=flat, constant=0.0, bends=bends))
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
            limits[side, port] = (value_below if side else value_above)(model.table, j, bound)
        elif not known and clock.expired:
            raise StoppedError("time_limit")
        elif not known:
            raise _unbounded(model, j, side)
        if found.outcome == "optimal" and found.x is not None:  # a side that a point touches cannot move
            wanted[:, rows:] &= np.abs(limits[:, rows:] - found.x) > 1e-6 * (1 + np.abs(found.x))


def _unbounded(model: Lifted, j: int, side: int) -> InputError:
    word, key = (("lower", "min"), ("upper", "max"))[side]
    shape = "concave" if model.problem.maximize else "convex"
    return model.problem._error(
        f"the objective is not {shape} in {model.names[j]!r}, which has no {word} bound, and the constraints give it "
        f"none; set a {key}" + (" for the variables in it" if j >= len(model.problem.names) else "")
    )
