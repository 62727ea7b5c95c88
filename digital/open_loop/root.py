"""The root relaxation of a problem as one program, for export."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltbound.analog.ode.machine import OdeMachine
from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.engine import AnalogEngine
from voltbound.digital.engines.factory import too_large_for_spice
from voltbound.digital.errors import InputError
from voltbound.digital.model.model import Model
from voltbound.digital.model.tree_model import AnyModel
from voltbound.digital.reformulation.envelopes.laddered import LadderedEngine
from voltbound.digital.reformulation.envelopes.nonconvex_model import convexify
from voltbound.digital.reformulation.lifting.lifter import lift
from voltbound.digital.termination import NoPointError


class RootRelaxation(NamedTuple):
    program: ConvexProgram
    names: list[str]  # of the ports
    near: Floats | None  # where nonlinear devices will work, so that they can be ranged for it

    @property
    def fallback_reason(self) -> str | None:
        return too_large_for_spice(self.program.nonzeros + self.program.variables, repeated=False)


def root_relaxation(model: AnyModel) -> RootRelaxation:
    model = model.equivalent()
    if not model.names:
        raise InputError("the model has no variables, so it has no network", model.path)
    lifted, engine = lift(model, switches=False), AnalogEngine(OdeMachine(), "voltage")
    if (empty := lifted.program.empty_ports).any():
        name = _port_names(model, lifted.program, lifted.names)[int(np.argmax(empty))]
        raise InputError(f"the limits of {name!r} allow no value, and no circuit can stand for that", model.path)
    try:
        lifted, nonconvex = convexify(lifted, engine, Clock(), presolve=False)
    except NoPointError:
        raise InputError("no point meets the constraints, so the costs have no envelopes", model.path) from None
    program, names = lifted.program, list(lifted.names)
    if nonconvex:
        ladders = nonconvex.ladders
        program = LadderedEngine(engine, ladders).with_ladders(program)
        for j, rungs in zip(ladders.columns.tolist(), np.diff(ladders.first_rung).tolist(), strict=True):
            names += [f"rung {k + 1} of {names[j]}" for k in range(rungs) if rungs > 1]
    near = None
    if program.smooth_terms:
        engine.open(program)
        near = engine.solve(Request(1e-3, 1e-3, 1e-3), Clock()).x
    return RootRelaxation(program, _port_names(model, program, names), near)


def _port_names(model: Model, program: ConvexProgram, names: Sequence[str]) -> list[str]:
    added = [f"(row {k + 1} for a nonlinear term)" for k in range(program.rows - len(model.row_names))]
    return [*model.row_names, *added, *names]
