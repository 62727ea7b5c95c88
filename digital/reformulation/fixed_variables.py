"""Put the values of fixed variables into a model's nonlinear terms, so that x*t with a fixed t counts as linear.

The model keeps all its variables and rows, so a point needs no mapping back. Only the multipliers do.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.domain_table import tabulate
from voltbound.digital.model.expression import Expression, Operand, Variable, postfix
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Atom, Polynomial, Sum, expand
from voltbound.digital.reformulation.lifting.lifter import lift
from voltbound.digital.tolerances import FEASIBILITY, PRESOLVE_RESIDUE_FACTOR, ROUNDING
from voltbound.numerics.arrays import Floats, Mask, as_csr, with_values


class Fixing(NamedTuple):
    """A variable, and the rows that hold it from below and from above. None stands for its own bound."""

    variable: int
    below: int | None
    above: int | None


@dataclass(frozen=True)
class Substitution:
    """`model` is `original` with no fixed variable in a nonlinear term."""

    original: Model
    model: Model
    fixings: tuple[Fixing, ...] = ()  # in the order in which they were found

    def multipliers(self, x: Floats, y: Floats) -> Floats | None:
        """The original multipliers, from those of `model` at its optimum x. None if a fixed variable is in a function.

        A fixed variable's price gains the slopes of the terms that it has left, and passes to the row that fixed it.
        """
        program, rows = self.original.program, self.original.program.rows
        fixed = self.model.program.lower[rows:] == self.model.program.upper[rows:]
        if (fixed & _in_functions(self.original)).any():
            return None
        slopes = Entries()
        for row, part in self.original.nonlinear.items():
            for (i, j), coefficient in part.terms.items():
                slopes.add(row, i, coefficient * x[j])
                slopes.add(row, j, coefficient * x[i])
        jacobian, y = as_csr(program.matrix + slopes.matrix(rows, len(x))), y.copy()
        gradient = program.cost + program.quadratic @ x + y[:rows] @ jacobian
        for j, below, above in reversed(self.fixings):
            if (fixing_row := below if gradient[j] > 0 else above) is None:
                continue
            entries = jacobian[[fixing_row]].toarray().ravel()
            change = -gradient[j] / entries[j]
            y[fixing_row] += change
            gradient += change * entries
            gradient[j] = 0.0
        y[rows:][fixed] = -gradient[fixed]
        return y


def substitute_fixed(original: Model) -> Substitution:
    """Substitute the variables that bounds or rows fix. A convex model gains nothing, and is left as it is."""
    model, fixings = original, list[Fixing]()
    while model.nonlinear or model.program.quadratic.nnz:  # a product may leave an equality that fixes one more
        values, found = _fixed_values(model)
        if not values or not in_nonlinear_terms(model)[list(values)].any():
            break
        if _is_convex(model) if model is original else not found:
            break
        model = _substituted(model, values)
        fixings += found
    return Substitution(original, model, tuple(fixings))


def _is_convex(model: Model) -> bool:
    with suppress(InputError):
        lifted = lift(model, switches=False)
        return not lifted.nonconvex_costs and lifted.has_convex_quadratic
    return False


def _in_functions(model: Model) -> Mask:
    names = {v.name for part in model.nonlinear.values() for _, atom in part.atoms for v in atom.variables()}
    return np.array([name in names for name in model.names], dtype=bool)


def in_nonlinear_terms(model: Model) -> Mask:
    """The variables that are in a product or a function."""
    found = _in_functions(model) | (np.diff(model.program.quadratic.indptr) > 0)
    found[[j for part in model.nonlinear.values() for monomial in part.terms for j in monomial]] = True
    return found


def _fixed_values(model: Model) -> tuple[dict[int, float], list[Fixing]]:
    """The value of each fixed variable, and how linear rows with one unknown fix those that their bounds do not."""
    program, rows, matrix = model.program, model.program.rows, model.program.matrix
    low, high = program.lower[rows:].copy(), program.upper[rows:].copy()
    free, linear = (low != high) | np.isinf(low), np.ones(rows, dtype=bool)
    x, linear[[row for row in model.nonlinear if row != OBJECTIVE]] = np.where(free, 0.0, low), False
    unknowns = (with_values(matrix, np.ones(matrix.nnz)) @ (1.0 * free)).astype(np.int64)
    pending, found = np.flatnonzero(linear & (unknowns == 1)).tolist(), []
    below: dict[int, int] = {}
    above: dict[int, int] = {}
    while pending:
        if unknowns[row := pending.pop()] != 1:
            continue
        span = slice(*matrix.indptr[row : row + 2])
        columns, entries = matrix.indices[span], matrix.data[span]
        k = int(np.argmax(free[columns]))
        j, rest = int(columns[k]), entries @ x[columns]
        least, most = sorted((limits[row] - rest) / entries[k] for limits in (program.lower, program.upper))
        if least > low[j]:
            low[j], below[j] = least, row
        if most < high[j]:
            high[j], above[j] = most, row
        width = high[j] - low[j]
        if not (math.isfinite(width) and width <= ROUNDING * abs(low[j]) and model.domains[j].pieces):
            continue
        # The rows stay in the model, so a value that they only nearly allow is still found out.
        x[j], free[j] = _nearest(model.domains[j], float(low[j])), False
        found.append(Fixing(j, below.get(j), above.get(j)))
        holders = program.by_columns.columns[slice(*program.by_columns.start[j : j + 2])].astype(np.int64)
        unknowns[holders] -= 1
        pending += holders[linear[holders] & (unknowns[holders] == 1)].tolist()
    return {j: float(x[j]) for j in np.flatnonzero(~free).tolist()}, found


def _nearest(domain: Domain, value: float) -> float:
    wanted = float(np.round(value)) if domain.integer else value
    return min((min(max(wanted, low), high) for low, high in domain.pieces), key=lambda allowed: abs(allowed - value))


def _substituted(model: Model, values: Mapping[int, float]) -> Model:
    program, rows, count = model.program, model.program.rows, len(model.names)
    lower, upper, x, free = program.lower.copy(), program.upper.copy(), np.zeros(count), np.ones(count)
    x[list(values)], free[list(values)] = list(values.values()), 0.0
    lower[rows:][free == 0] = upper[rows:][free == 0] = x[free == 0]
    cost, constant = program.cost + free * (program.quadratic @ x), program.constant + x @ (program.quadratic @ x) / 2
    columns, named = {name: j for j, name in enumerate(model.names)}, {model.names[j]: v for j, v in values.items()}
    entries, products, nonlinear, constants = Entries(), Entries(), {}, {}
    for row, part in model.nonlinear.items():
        terms, atoms = _substituted_sum(part, values, named, columns)
        quadratic: Polynomial = {monomial: a for monomial, a in terms.items() if len(monomial) == 2}
        linear = {monomial[0]: a for monomial, a in terms.items() if len(monomial) == 1}
        if row == OBJECTIVE:
            constant += terms.get((), 0.0)
            cost[list(linear)] += list(linear.values())
            for (i, j), a in quadratic.items():
                products.add(i, j, a)
                products.add(j, i, a)
            quadratic = {}
        else:
            constants[row] = terms.get((), 0.0)
            for j, a in linear.items():
                entries.add(row, j, a)
        if quadratic or atoms:
            nonlinear[row] = Sum(quadratic, atoms)
    matrix, kept = as_csr(program.matrix + entries.matrix(rows, count)), sparse.diags_array(free)
    varying, sizes, activities = abs(matrix) @ free > 0, abs(matrix) @ np.abs(x), matrix @ x
    for row, moved in constants.items():
        residue = ROUNDING * (abs(moved) + sizes[row])
        if not (varying[row] or row in nonlinear):  # the row is decided, so it can cut off no other point
            residue = PRESOLVE_RESIDUE_FACTOR * residue + FEASIBILITY
        for side in (lower, upper):  # 0.1*0.1 against 0.01 is no contradiction
            side[row] -= moved
            if abs(side[row] - activities[row]) <= residue:
                side[row] = activities[row]
    domains = tuple(
        Domain(((values[j], values[j]),), domain.integer) if j in values else domain
        for j, domain in enumerate(model.domains)
    )
    curvature = as_csr(kept @ program.quadratic @ kept + products.matrix(count, count))
    program = replace(
        program, cost=cost, quadratic=curvature, matrix=matrix, lower=lower, upper=upper, constant=float(constant)
    )
    return replace(model, program=program, domains=domains, table=tabulate(domains), nonlinear=nonlinear)


def _substituted_sum(
    part: Sum, values: Mapping[int, float], named: Mapping[str, float], columns: Mapping[str, int]
) -> Sum:
    terms: Polynomial = defaultdict(float)
    atoms: list[Atom] = []
    for monomial, coefficient in part.terms.items():
        factor = math.prod(values.get(j, 1.0) for j in monomial)
        terms[tuple(j for j in monomial if j not in values)] += coefficient * factor
    for coefficient, atom in part.atoms:
        expanded = Sum({}, [(1.0, atom)])
        if any(variable.name in named for variable in atom.variables()):
            with suppress(InputError):  # a part of it has no value, and lifting knows what that rules out
                expanded = expand(_with_numbers(atom, named), columns)
        expanded = expanded.times(coefficient)
        atoms += expanded.atoms
        for monomial, a in expanded.terms.items():
            terms[monomial] += a
    return Sum({monomial: a for monomial, a in terms.items() if a}, atoms)


def _with_numbers(expression: Expression, named: Mapping[str, float]) -> Operand:
    """The expression with numbers in place of the named variables."""
    known: dict[int, Operand] = {}
    for node in postfix(expression):
        if isinstance(node, Variable):
            known[id(node)] = named.get(node.name, node)
        else:
            known[id(node)] = Expression(node.operator, *(known.get(id(part), part) for part in node.operands))
    return known[id(expression)]
