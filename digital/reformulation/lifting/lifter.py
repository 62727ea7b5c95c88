"""Sort a model's nonlinear terms into convex terms and nonconvex univariate costs, and reject any other term."""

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

_FIXED_CHARGE = Univariate(univariate.FIXED, (line(),))


def lift(model: Model, switches: bool) -> Lifted:
    """Lift a model, or raise InputError naming a term that cannot be lifted.

    With `switches`, a plain fixed charge becomes a binary variable, which presolve and cuts can exploit.
    """
    if not model.nonlinear:
        return Lifted(model=model, program=model.program, table=model.table, names=model.names)
    try:
        # Implied bounds would take multipliers away from the rows, so lifting is first tried without them.
        with suppress(InputError):
            if not (lifted := _Lifter(model, implied=None, switches=False).lift()).nonconvex_costs:
                return lifted
        return _Lifter(model, _implied_bounds(model), switches).lift()
    except RecursionError:
        raise model.error("an expression is nested too deeply") from None


def _implied_bounds(model: Model) -> list[Interval]:
    """The variables' bounds after propagating the linear rows."""
    program = model.program
    lower, upper = program.lower.copy(), program.upper.copy()
    nonlinear_rows = [row for row in model.nonlinear if row != OBJECTIVE]
    lower[nonlinear_rows], upper[nonlinear_rows] = -np.inf, np.inf
    if not Propagator(program, model.table).tighten(lower, upper):
        lower, upper = program.lower, program.upper
    return list(zip(lower[program.rows :].tolist(), upper[program.rows :].tolist(), strict=True))


class _Lifter:
    """One attempt to lift a model, with or without implied bounds."""

    def __init__(self, model: Model, implied: list[Interval] | None, switches: bool) -> None:
        self._model, self._switches = model, switches
        self._builder = LiftedBuilder(model, implied)
        self._composer = Composer(self._builder)
        self._objective, self._nonconvex_costs, self._squares_moved = Body(), dict[int, Univariate](), list[int]()

    def lift(self) -> Lifted:
        model = self._model
        for part in model.nonlinear.values():  # a logarithm anywhere bounds its argument everywhere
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
        """Write a nonlinear row as convex body <= limit. A range is accepted only if one of its sides is redundant."""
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
        """Lift the costs of variable j. If nonconvex, they share one envelope, which is tighter than several."""
        builder, span = self._builder, self._builder.span(j)
        group = [(atom, function) for atom, function in group if not self._lift_fixed_charge(j, atom)]
        smooth = [function for _, function in group if function.smooth]
        nonsmooth = [atom for atom, function in group if not function.smooth]
        if not smooth or is_convex_function(folded(univariate.ADD, smooth), span) or math.isinf(span[1] - span[0]):
            with suppress(UnprovenError):
                if nonsmooth or math.isinf(span[1] - span[0]):
                    Composer(builder.trial()).add_group(Body(), j, group)
                self._composer.add_group(self._objective, j, group)
                return
        pieces, quadratic = [function for _, function in group], self._model.program.quadratic
        if j < quadratic.shape[0] and quadratic.indices[slice(*quadratic.indptr[j : j + 2])].tolist() == [j]:
            pieces.append(square(float(quadratic.data[quadratic.indptr[j]]) / 2))
            self._squares_moved.append(j)
        self._nonconvex_costs[j] = folded(univariate.ADD, pieces)

    def _lift_fixed_charge(self, j: int, atom: Atom) -> bool:
        """Model a fixed charge on x_j by a binary z with x_j <= upper * z. Returns False if that does not apply."""
        builder, (low, high) = self._builder, self._builder.span(j)
        if not (self._switches and atom[0] > 0 and low == 0 < high < math.inf and j < len(self._model.names)):
            return False
        if as_univariate(atom[1], builder.columns) != (((j, 1.0),), _FIXED_CHARGE):
            return False
        if j not in builder.switches:
            builder.switches[j] = builder.add_variable(f"fixed({builder.names[j]})", 0, 1, integer=True)
            builder.add_row(Body(linear={j: 1.0, builder.switches[j]: -high}))
        self._objective.linear[builder.switches[j]] += atom[0]
        return True
