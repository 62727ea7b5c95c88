"""The root relaxation of a problem as one program, for export."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analog.ode.machine import OdeMachine
from circuits.arrays import Floats
from circuits.program import ConvexProgram
from digital.clock import Clock
from digital.engines.analog import AnalogEngine
from digital.engines.base import Request
from digital.engines.choice import too_large_for_spice
from digital.envelopes.laddered import LadderedEngine
from digital.envelopes.landscape import prepare
from digital.errors import InputError
from digital.lifting.lifter import lift
from digital.model.problem import Problem
from digital.nested.problem import TreeProblem
from digital.presolve.reduction import NoPointError


class Root(NamedTuple):
    program: ConvexProgram
    names: list[str]  # of the ports
    near: Floats | None  # where nonlinear devices will work, so that they can be ranged for it

    @property
    def objection(self) -> str | None:
        return too_large_for_spice(self.program.nonzeros + self.program.variables, repeated=False)


def root_relaxation(problem: Problem) -> Root:
    problem = problem._equivalent() if isinstance(problem, TreeProblem) else problem
    if not problem.names:
        raise InputError("the model has no variables, so it has no network", problem._path)
    model, engine = lift(problem, switches=False), AnalogEngine(OdeMachine(), "voltage")
    if (empty := model.program.empty_ports).any():
        name = _port_names(problem, model.program, model.names)[int(np.argmax(empty))]
        raise InputError(f"the limits of {name!r} allow no value, and no circuit can stand for that", problem._path)
    try:
        model, landscape = prepare(model, engine, Clock(), presolve=False)
    except NoPointError:
        raise InputError("no point meets the constraints, so the costs have no envelopes", problem._path) from None
    program, names = model.program, list(model.names)
    if landscape:
        ladders = landscape.ladders
        program = LadderedEngine(engine, ladders).with_ladders(program)
        for j, rungs in zip(ladders.columns.tolist(), np.diff(ladders.first_rung).tolist(), strict=True):
            names += [f"rung {k + 1} of {names[j]}" for k in range(rungs) if rungs > 1]
    near = None
    if program.bends:
        engine.open(program)
        near = engine.solve(Request(1e-3, 1e-3, 1e-3), Clock()).x
    return Root(program, _port_names(problem, program, names), near)


def _port_names(problem: Problem, program: ConvexProgram, names: Sequence[str]) -> list[str]:
    added = [f"(row {k + 1} for a nonlinear term)" for k in range(program.rows - len(problem.row_names))]
    return [*problem.row_names, *added, *names]
