"""Build a model's root relaxation as one convex program, to simulate or export."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltbound.analog.ode.rest.machine import RestMachine
from voltbound.circuits.families import family_named
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.engine import AnalogEngine
from voltbound.digital.engines.factory import too_large_for_spice
from voltbound.digital.errors import InputError
from voltbound.digital.model.model import Model
from voltbound.digital.model.tree_model import AnyModel
from voltbound.digital.reformulation.envelopes.enveloped import EnvelopedEngine
from voltbound.digital.reformulation.envelopes.laddered import LadderedEngine
from voltbound.digital.reformulation.envelopes.nonconvex_model import convexify
from voltbound.digital.reformulation.envelopes.tangent_planes import ConeEngine
from voltbound.digital.reformulation.envelopes.term_propagation import TermPropagator
from voltbound.digital.reformulation.envelopes.term_rows import tabulate_terms
from voltbound.digital.reformulation.fixed_variables import substitute_fixed
from voltbound.digital.reformulation.lifting.lifter import factorise, lift
from voltbound.digital.termination import NoPointError
from voltbound.numerics.arrays import Floats

_OPERATING_POINT_ACCURACY = 1e-3  # a rough point is enough to set the range of the nonlinear devices


class RootRelaxation(NamedTuple):
    """A model's convex relaxation before any branching, with the names of its rows and variables."""

    program: ConvexProgram
    names: list[str]  # of the ports
    near: Floats | None  # the operating point, for which the nonlinear devices are scaled

    @property
    def fallback_reason(self) -> str | None:
        """Why `auto` would use `ode` and not ngspice for this program, if it would."""
        return too_large_for_spice(self.program.nonzeros + self.program.variables, repeated=False)


def root_relaxation(model: AnyModel) -> RootRelaxation:
    """Lift the model, and relax its domains to their hulls and its nonconvex costs to their envelopes."""
    model = substitute_fixed(model.equivalent()).model
    if not model.names:
        raise InputError("the model has no variables, so it has no network", model.path)
    engine = AnalogEngine(RestMachine(), family_named("voltage"))
    try:
        lifted = lift(model, switches=False)
    except InputError:
        lifted = factorise(model, switches=False)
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
    elif lifted.terms:
        terms, lower, upper = tabulate_terms(lifted.terms), program.lower.copy(), program.upper.copy()
        linear = program.linear_part
        if TermPropagator(linear, lifted.table, terms).tighten(*(box := np.array([linear.lower, linear.upper]))):
            lower[program.rows :], upper[program.rows :] = (side[program.rows :] for side in box)
        program = EnvelopedEngine(engine, terms).with_envelopes(program.with_vectors(program.cost, lower, upper))
    if lifted.perspectives:
        (cones := ConeEngine(engine, lifted.perspectives)).open(program)
        cones.solve(Request(gap=_OPERATING_POINT_ACCURACY, feasibility=_OPERATING_POINT_ACCURACY), Clock())
        program = cones.with_planes(program)
    near = None
    if program.smooth_terms:
        engine.open(program)
        accuracy = _OPERATING_POINT_ACCURACY
        near = engine.solve(Request(gap=accuracy, absolute_gap=accuracy, feasibility=accuracy), Clock()).x
    return RootRelaxation(program, _port_names(model, program, names), near)


def _port_names(model: Model, program: ConvexProgram, names: Sequence[str]) -> list[str]:
    added = [f"(row {k + 1} for a nonlinear term)" for k in range(program.rows - len(model.row_names))]
    return [*model.row_names, *added, *names]
