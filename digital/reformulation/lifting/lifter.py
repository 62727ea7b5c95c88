"""Sort a model's nonlinear terms into convex terms, nonconvex costs of one variable, and other nonconvex terms."""

import math
from contextlib import suppress

import numpy as np
from scipy import sparse

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.errors import InputError
from voltbound.digital.model.convexity import nonconvex_blocks
from voltbound.digital.model.evaluation import has_edges
from voltbound.digital.model.expression import Operand
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Atom, Polynomial, Sum, expand
from voltbound.digital.reformulation.lifting.builder import Body, LiftedBuilder
from voltbound.digital.reformulation.lifting.composition import Composer, UnprovenError
from voltbound.digital.reformulation.lifting.cones import as_cone, as_sum_of_squares, norm_of
from voltbound.digital.reformulation.lifting.curvature import is_convex_function
from voltbound.digital.reformulation.lifting.factors import Factoriser
from voltbound.digital.reformulation.lifting.lifted import Lifted, implied_box
from voltbound.digital.reformulation.lifting.regularity import is_defined, is_lower_semicontinuous
from voltbound.digital.reformulation.lifting.spans import span_of
from voltbound.digital.reformulation.lifting.squares import blocks_of, squares_of
from voltbound.numerics import univariate
from voltbound.numerics.intervals import Interval
from voltbound.numerics.univariate import Univariate, folded, line, square

_FIXED_CHARGE = Univariate(univariate.FIXED, (line(),))


def lift(model: Model, switches: bool) -> Lifted:
    """Lift a model with convex rows and a separable or quadratic objective, or raise InputError naming another term.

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


def factorise(model: Model, switches: bool, convex: bool = True) -> Lifted:
    """Lift any model. Whatever is not proven convex becomes `terms`, and so do all functions unless `convex`."""
    try:
        return _Lifter(model, _implied_bounds(model), switches, factorable=True, convex=convex).lift()
    except RecursionError:
        raise model.error("an expression is nested too deeply") from None


def _implied_bounds(model: Model) -> list[Interval]:
    """The variables' bounds after propagating the linear rows."""
    low, high = implied_box(model, model.program, model.table).tolist()
    return list(zip(low, high, strict=True))


def _complementary(total: Sum) -> tuple[Operand, Operand] | None:
    """The two operands, if the sum is a positive multiple of their minimum."""
    factor, node = total.atoms[0]
    alone = len(total.atoms) == 1 and not any(total.terms.values())
    fits = alone and factor > 0 and node.operator == "min" and len(node.operands) == 2
    return (node.operands[0], node.operands[1]) if fits else None


class _Lifter:
    """One attempt to lift a model, with or without implied bounds."""

    def __init__(
        self,
        model: Model,
        implied: list[Interval] | None,
        switches: bool,
        factorable: bool = False,
        convex: bool = True,
    ) -> None:
        self._model, self._switches, self._convex = model, switches, convex
        self._builder = LiftedBuilder(model, implied)
        self._composer, self._factoriser = Composer(self._builder), Factoriser(self._builder) if factorable else None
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
            if self._factoriser and not self._is_convex(Sum({}, [atom])):
                self._objective.add(1.0, self._factoriser.linear(Sum({}, [atom])))
                continue
            try:
                self._composer.add_atom(self._objective, atom)
            except UnprovenError as term:
                shape = "concave" if model.maximize else "convex"
                raise model.error(
                    f"the objective: the term {term} has several variables, and cannot be proven {shape} with its "
                    "sign. Other terms must be quadratic, or functions of one variable or of one linear form"
                ) from None
        if self._factoriser:
            self._factorise_quadratic(self._factoriser)
        lifted = self._builder.finish(self._objective, self._squares_moved, self._nonconvex_costs)
        return self._factoriser.terms.finish(lifted) if self._factoriser else lifted

    def _is_convex(self, total: Sum) -> bool:
        with suppress(UnprovenError):
            if self._convex or not total.atoms:
                Composer(self._builder.trial()).convex(total)
                return True
        return False

    def _factorise_quadratic(self, factoriser: Factoriser) -> None:
        quadratic, products = self._model.program.quadratic, Polynomial()
        widths = np.diff([self._builder.span(j) for j in range(quadratic.shape[0])]).ravel()
        for members in nonconvex_blocks(quadratic, widths) if quadratic.nnz else ():
            self._squares_moved += members.tolist()
            upper = sparse.triu(quadratic[members][:, members], format="coo")
            for i, j, value in zip(members[upper.row].tolist(), members[upper.col].tolist(), upper.data, strict=True):
                products[min(i, j), max(i, j)] = float(value) / (1 + (i == j))
        self._objective.add(1.0, factoriser.linear(Sum(products, [])))

    def _lift_row(self, row: int, part: Sum) -> None:
        """Write a nonlinear row as convex body <= limit, or else factorise it. A redundant side is dropped."""
        builder, model = self._builder, self._model
        lower, upper = builder.limits[row]
        whole = model.terms_of(row)
        if math.isfinite(lower) and math.isfinite(upper):
            least, most = span_of(whole, builder)
            lower, upper = (-math.inf, upper) if least >= lower else (lower, math.inf if most <= upper else upper)
        sign, limit = (-1.0, lower) if math.isfinite(lower) else (1.0, upper)
        one_sided = math.isfinite(lower) != math.isfinite(upper)
        if one_sided and self._rewrite(Sum(whole.terms | {(): -limit}, part.atoms).times(sign), row):
            return
        if not (math.isfinite(limit) or self._domain_is_kept(part)):  # a row with no limits still needs a value
            if not self._factoriser:
                raise model.error("the domain of a term is not convex", row)
            self._factoriser.linear(part)
        convex = one_sided and (not self._factoriser or self._is_convex(part.times(sign)))
        if math.isfinite(limit) and not convex:
            if not self._factoriser:
                raise model.error("a nonlinear equality or range is not convex", row)
            builder.extend_row(row, self._factoriser.linear(part))
            return
        if math.isfinite(lower):
            builder.negated.append(row)
        builder.limits[row] = -math.inf, -lower if math.isfinite(lower) else upper
        if math.isfinite(lower) or math.isfinite(upper):
            try:
                builder.extend_row(row, self._composer.convex(part.times(sign)))
            except UnprovenError as term:
                raise model.error(f"the term {term} is not proven to keep it convex", row) from None

    def _domain_is_kept(self, part: Sum) -> bool:
        """Whether the bounds alone keep each term within its domain."""
        builder = self._builder
        functions = [builder.univariate(node) for _, node in part.atoms if has_edges(node)]
        return all(found and is_defined(found[1], builder.form_span(found[0])) for found in functions)

    def _rewrite(self, total: Sum, row: int) -> bool:
        """Replace the row `total <= 0` if it is a cone written with squares, a norm's limit or a complementarity."""
        builder, name, linear = self._builder, self._model.row_names[row], total.terms.keys() - {()}
        if not total.atoms:
            products: Polynomial = {monomial: value for monomial, value in total.terms.items() if len(monomial) == 2}
            if all(weight > 0 for block in blocks_of(products) for _, weight in squares_of(block, builder.form_span)):
                return False
            if not (cone := as_cone(builder, total.terms)):
                return False
            builder.add_row(Body(linear={norm_of(builder, cone[0], name): 1.0}).add(-1.0, cone[1]))
        elif self._factoriser and (pair := _complementary(total)):
            self._factoriser.either_not_positive(*pair)
        else:
            # Squares are far fewer parts than a norm, which matters in a search, where no multiplier is reported.
            (factor, root), constant = total.atoms[0], total.terms.get((), 0.0)
            if linear or len(total.atoms) > 1 or root.operator != "sqrt" or not constant < 0 < factor:
                return False
            if not (self._model.table.discrete.any() and as_sum_of_squares(builder, root.operands[0])):
                return False
            builder.add_row(self._composer.convex(expand(root.operands[0] - (constant / factor) ** 2, builder.columns)))
        builder.limits[row], builder.rewritten = (-math.inf, math.inf), True
        return True

    def _lift_costs(self, j: int, group: list[tuple[Atom, Univariate]]) -> None:
        """Lift the costs of variable j. If nonconvex, they share one envelope, which is tighter than several."""
        builder, span = self._builder, self._builder.span(j)
        group = [(atom, function) for atom, function in group if not self._lift_fixed_charge(j, atom)]
        smooth = [function for _, function in group if function.smooth]
        nonsmooth = [atom for atom, function in group if not function.smooth]
        hopeful = (
            not smooth or is_convex_function(folded(univariate.ADD, smooth), span) or math.isinf(span[1] - span[0])
        )
        if hopeful and self._convex:
            with suppress(UnprovenError):
                if nonsmooth or math.isinf(span[1] - span[0]):
                    Composer(builder.trial()).add_group(Body(), j, group)
                self._composer.add_group(self._objective, j, group)
                return
        if self._factoriser:
            self._objective.add(1.0, self._factoriser.linear(Sum({}, [atom for atom, _ in group])))
            return
        pieces, quadratic = [function for _, function in group], self._model.program.quadratic
        if not is_lower_semicontinuous(folded(univariate.ADD, pieces), span):  # only a search of terms has open edges
            raise self._model.error(f"a cost of {builder.names[j]!r} may be least just beside a jump")
        if j < quadratic.shape[0] and quadratic.indices[slice(*quadratic.indptr[j : j + 2])].tolist() == [j]:
            pieces.append(square(float(quadratic.data[quadratic.indptr[j]]) / 2))
            self._squares_moved.append(j)
        self._nonconvex_costs[j] = folded(univariate.ADD, pieces)

    def _lift_fixed_charge(self, j: int, atom: Atom) -> bool:
        """Model a fixed charge on x_j by a binary z with x_j <= upper * z. Returns False if that does not apply."""
        builder, (low, high) = self._builder, self._builder.span(j)
        if not (self._switches and atom[0] > 0 and low == 0 < high < math.inf and j < len(self._model.names)):
            return False
        if builder.univariate(atom[1]) != (((j, 1.0),), _FIXED_CHARGE):
            return False
        if j not in builder.switches:
            builder.switches[j] = builder.add_variable(f"fixed({builder.names[j]})", 0, 1, integer=True)
            builder.add_row(Body(linear={j: 1.0, builder.switches[j]: -high}))
        self._objective.linear[builder.switches[j]] += atom[0]
        return True
