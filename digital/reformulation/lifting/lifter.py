"""Sort the nonlinear terms of a problem into convex ones and nonconvex costs, or refuse the one at fault."""

import math
from contextlib import suppress

import numpy as np

from voltbound.circuits.numerics import univariate
from voltbound.circuits.numerics.intervals import Interval
from voltbound.circuits.numerics.univariate import Univariate, folded, line, square
from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.errors import InputError
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Atom, Sum
from voltbound.digital.reformulation.lifting.arguments import as_univariate
from voltbound.digital.reformulation.lifting.builder import Body, LiftedBuilder
from voltbound.digital.reformulation.lifting.composition import Composer, UnprovenError
from voltbound.digital.reformulation.lifting.curvature import is_convex_function
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.digital.reformulation.lifting.spans import span_of

_CHARGE = Univariate(univariate.FIXED, (line(),))


def lift(model: Model, switches: bool) -> Lifted:
    """With `switches`, a plain fixed charge becomes a binary variable, which presolve and cuts know how to use."""
    if not model.nonlinear:
        return Lifted(model, model.program, model.table, model.names)
    try:
        # Bounds that the rows imply would take a share of the duals, so they serve only when they are needed.
        with suppress(InputError):
            if not (lifted := _Lifter(model, None, False).lift()).nonconvex_costs:
                return lifted
        return _Lifter(model, _implied_bounds(model), switches).lift()
    except RecursionError:
        raise model.error("an expression is nested too deeply") from None


def _implied_bounds(model: Model) -> list[Interval]:
    program = model.program
    lower, upper = program.lower.copy(), program.upper.copy()
    curved = [row for row in model.nonlinear if row != OBJECTIVE]
    lower[curved], upper[curved] = -np.inf, np.inf
    if not Propagator(program, model.table).tighten(lower, upper):
        lower, upper = program.lower, program.upper
    return list(zip(lower[program.rows :].tolist(), upper[program.rows :].tolist(), strict=True))


class _Lifter:
    def __init__(self, model: Model, implied: list[Interval] | None, switches: bool) -> None:
        self._model, self._switches = model, switches
        self._builder = LiftedBuilder(model, implied)
        self._composer = Composer(self._builder)
        self._objective, self._nonconvex_costs, self._squares_moved = Body(), dict[int, Univariate](), list[int]()

    def lift(self) -> Lifted:
        model = self._model
        for part in model.nonlinear.values():  # a logarithm anywhere limits its argument everywhere
            self._composer.grouped(part.atoms)
        for row, part in model.nonlinear.items():
            if row != OBJECTIVE:
                self._lift_row(row, part)
        groups, others = self._composer.grouped(model.nonlinear.get(OBJECTIVE, Sum({}, [])).atoms)
        for j, group in groups.items():
            self._lift_costs(j, group)
        for atom in others:
            try:
                self._composer.add_atom(self._objective, atom)
            except UnprovenError as term:
                shape = "concave" if model.maximize else "convex"
                raise model.error(
                    f"the objective: the term {term} has several variables, and cannot be proven {shape} with its "
                    "sign. Other terms must be quadratic, or functions of one variable or of one linear form"
                ) from None
        return self._builder.finish(self._objective, self._squares_moved, self._nonconvex_costs)

    def _lift_row(self, row: int, part: Sum) -> None:
        builder, model = self._builder, self._model
        lower, upper = builder.limits[row]
        if math.isfinite(lower) and math.isfinite(upper):
            entries = model.program.matrix[[row]]
            linear = {(j,): a for j, a in zip(entries.indices.tolist(), entries.data.tolist(), strict=True)}
            least, most = span_of(Sum(part.terms | linear, part.atoms), builder)
            lower, upper = (-math.inf, upper) if least >= lower else (lower, math.inf if most <= upper else upper)
        if math.isfinite(lower) and math.isfinite(upper):
            raise model.error("a nonlinear equality or range is not convex; only the objective may be that", row)
        if math.isfinite(lower):
            builder.negated.append(row)
        builder.limits[row] = -math.inf, -lower if math.isfinite(lower) else upper
        if math.isfinite(lower) or math.isfinite(upper):
            try:
                builder.extend_row(row, self._composer.convex(part.times(-1.0 if math.isfinite(lower) else 1.0)))
            except UnprovenError as term:
                cause = f"the term {term} is not proven to keep it convex, and only the objective may be nonconvex"
                raise model.error(cause, row) from None

    def _lift_costs(self, j: int, group: list[tuple[Atom, Univariate]]) -> None:
        """If any cost of a variable is not convex they get one envelope, which is tighter than several."""
        builder, span = self._builder, self._builder.span(j)
        group = [(atom, function) for atom, function in group if not self._switch(j, atom)]
        smooth = [function for _, function in group if function.smooth]
        kinked = [atom for atom, function in group if not function.smooth]
        if not smooth or is_convex_function(folded(univariate.ADD, smooth), span) or math.isinf(span[1] - span[0]):
            with suppress(UnprovenError):
                if kinked or math.isinf(span[1] - span[0]):
                    Composer(builder.trial()).add_group(Body(), j, group)
                self._composer.add_group(self._objective, j, group)
                return
        pieces, quadratic = [function for _, function in group], self._model.program.quadratic
        if j < quadratic.shape[0] and quadratic.indices[slice(*quadratic.indptr[j : j + 2])].tolist() == [j]:
            pieces.append(square(float(quadratic.data[quadratic.indptr[j]]) / 2))
            self._squares_moved.append(j)
        self._nonconvex_costs[j] = folded(univariate.ADD, pieces)

    def _switch(self, j: int, atom: Atom) -> bool:
        builder, (low, high) = self._builder, self._builder.span(j)
        if not (self._switches and atom[0] > 0 and low == 0 < high < math.inf and j < len(self._model.names)):
            return False
        if as_univariate(atom[1], builder.columns) != (((j, 1.0),), _CHARGE):
            return False
        if j not in builder.switches:
            builder.switches[j] = builder.add_variable(f"fixed({builder.names[j]})", 0, 1, integer=True)
            builder.add_row(Body(linear={j: 1.0, builder.switches[j]: -high}))
        self._objective.linear[builder.switches[j]] += atom[0]
        return True
