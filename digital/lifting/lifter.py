"""Sort the nonlinear terms of a problem into convex ones and nonconvex costs, or refuse the one at fault."""

import math
from contextlib import suppress

import numpy as np

from circuits import curves
from circuits.bends import OBJECTIVE
from circuits.curves import Curve, folded, line, square
from circuits.intervals import Interval
from digital.errors import InputError
from digital.lifting.arguments import as_curve
from digital.lifting.composition import Composer, UnprovenError
from digital.lifting.curvature import is_convex_curve
from digital.lifting.draft import Body, Draft
from digital.lifting.lifted import Lifted
from digital.lifting.spans import span_of
from digital.model.polynomial import Atom, Sum
from digital.model.problem import Problem
from digital.propagation import Propagator

_CHARGE = Curve(curves.FIXED, (line(),))


def lift(problem: Problem, switches: bool) -> Lifted:
    """With `switches`, a plain fixed charge becomes a binary variable, which presolve and cuts know how to use."""
    if not problem._nonlinear:
        return Lifted(problem, problem._program, problem._table, problem.names)
    try:
        # Bounds that the rows imply would take a share of the duals, so they serve only when they are needed.
        with suppress(InputError):
            if not (lifted := _Lifter(problem, None, False).lift()).curves:
                return lifted
        return _Lifter(problem, _implied_bounds(problem), switches).lift()
    except RecursionError:
        raise problem._error("an expression is nested too deeply") from None


def _implied_bounds(problem: Problem) -> list[Interval]:
    program = problem._program
    lower, upper = program.lower.copy(), program.upper.copy()
    curved = [row for row in problem._nonlinear if row != OBJECTIVE]
    lower[curved], upper[curved] = -np.inf, np.inf
    if not Propagator(program, problem._table).tighten(lower, upper):
        lower, upper = program.lower, program.upper
    return list(zip(lower[program.rows :].tolist(), upper[program.rows :].tolist(), strict=True))


class _Lifter:
    def __init__(self, problem: Problem, implied: list[Interval] | None, switches: bool) -> None:
        self._problem, self._switches = problem, switches
        self._draft = Draft(problem, implied)
        self._composer = Composer(self._draft)
        self._objective, self._curves, self._squares_moved = Body(), dict[int, Curve](), list[int]()

    def lift(self) -> Lifted:
        problem = self._problem
        for part in problem._nonlinear.values():  # a logarithm anywhere limits its argument everywhere
            self._composer.grouped(part.atoms)
        for row, part in problem._nonlinear.items():
            if row != OBJECTIVE:
                self._lift_row(row, part)
        groups, others = self._composer.grouped(problem._nonlinear.get(OBJECTIVE, Sum({}, [])).atoms)
        for j, group in groups.items():
            self._lift_costs(j, group)
        for atom in others:
            try:
                self._composer.add_atom(self._objective, atom)
            except UnprovenError as term:
                shape = "concave" if problem.maximize else "convex"
                raise problem._error(
                    f"the objective: the term {term} has several variables, and cannot be proven {shape} with its "
                    "sign. Other terms must be quadratic, or functions of one variable or of one linear form"
                ) from None
        return self._draft.finish(self._objective, self._squares_moved, self._curves)

    def _lift_row(self, row: int, part: Sum) -> None:
        draft, problem = self._draft, self._problem
        lower, upper = draft.limits[row]
        if math.isfinite(lower) and math.isfinite(upper):
            entries = problem._program.matrix[[row]]
            linear = {(j,): a for j, a in zip(entries.indices.tolist(), entries.data.tolist(), strict=True)}
            least, most = span_of(Sum(part.terms | linear, part.atoms), draft)
            lower, upper = (-math.inf, upper) if least >= lower else (lower, math.inf if most <= upper else upper)
        if math.isfinite(lower) and math.isfinite(upper):
            raise problem._error("a nonlinear equality or range is not convex; only the objective may be that", row)
        if math.isfinite(lower):
            draft.negated.append(row)
        draft.limits[row] = -math.inf, -lower if math.isfinite(lower) else upper
        if math.isfinite(lower) or math.isfinite(upper):
            try:
                draft.extend_row(row, self._composer.convex(part.times(-1.0 if math.isfinite(lower) else 1.0)))
            except UnprovenError as term:
                cause = f"the term {term} is not proven to keep it convex, and only the objective may be nonconvex"
                raise problem._error(cause, row) from None

    def _lift_costs(self, j: int, group: list[tuple[Atom, Curve]]) -> None:
        """If any cost of a variable is not convex they get one envelope, which is tighter than several."""
        draft, span = self._draft, self._draft.span(j)
        group = [(atom, curve) for atom, curve in group if not self._switch(j, atom)]
        smooth = [curve for _, curve in group if curve.smooth]
        kinked = [atom for atom, curve in group if not curve.smooth]
        if not smooth or is_convex_curve(folded(curves.ADD, smooth), span) or math.isinf(span[1] - span[0]):
            with suppress(UnprovenError):
                if kinked or math.isinf(span[1] - span[0]):
                    Composer(draft.trial()).add_group(Body(), j, group)
                self._composer.add_group(self._objective, j, group)
                return
        pieces, quadratic = [curve for _, curve in group], self._problem._program.quadratic
        if j < quadratic.shape[0] and quadratic.indices[slice(*quadratic.indptr[j : j + 2])].tolist() == [j]:
            pieces.append(square(float(quadratic.data[quadratic.indptr[j]]) / 2))
            self._squares_moved.append(j)
        self._curves[j] = folded(curves.ADD, pieces)

    def _switch(self, j: int, atom: Atom) -> bool:
        draft, (low, high) = self._draft, self._draft.span(j)
        if not (self._switches and atom[0] > 0 and low == 0 < high < math.inf and j < len(self._problem.names)):
            return False
        if as_curve(atom[1], draft.columns) != (((j, 1.0),), _CHARGE):
            return False
        if j not in draft.switches:
            draft.switches[j] = draft.add_variable(f"fixed({draft.names[j]})", 0, 1, integer=True)
            draft.add_row(Body(linear={j: 1.0, draft.switches[j]: -high}))
        self._objective.linear[draft.switches[j]] += atom[0]
        return True
