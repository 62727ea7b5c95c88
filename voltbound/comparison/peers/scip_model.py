"""Translate a model to SCIP as a user would: binaries for gaps in domains and for fixed charges, the rest as given."""

import math
from functools import reduce
from typing import Any

import pyscipopt as scip

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.comparison.solver_result import UnsupportedError
from voltbound.digital.model.evaluation import OPERATIONS, has_edges
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.logic import SET_ORDERS, is_logic
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Sum, summands
from voltbound.numerics.arrays import row_numbers

_OPERATIONS = {name: OPERATIONS[name] for name in ("*", "/", "abs")}
_OPERATIONS |= {name: getattr(scip, name) for name in ("sqrt", "exp", "log", "sin", "cos")}
_OPERATIONS |= {
    "^": pow,
    "max": lambda *parts: reduce(lambda a, b: (a + b + abs(a - b)) / 2, parts),
    "min": lambda *parts: reduce(lambda a, b: (a + b - abs(a - b)) / 2, parts),
}


def scip_model(model: Model) -> scip.Model:
    """The SCIP model. It always minimises, so a maximised objective is negated."""
    program, solver = model.program, scip.Model()
    x = [solver.addVar(vtype="I" if d.integer else "C", lb=d.hull[0], ub=d.hull[1]) for d in model.domains]
    named = dict(zip(model.names, x, strict=True))
    for variable, domain in zip(x, model.domains, strict=True):
        if len(domain.pieces) > 1:
            if not all(map(math.isfinite, domain.hull)):
                raise UnsupportedError("it is given no gaps in an unbounded domain")
            picks = [solver.addVar(vtype="B") for _ in domain.pieces]
            low, high = (scip.quicksum(map(_OPERATIONS["*"], ends, picks)) for ends in zip(*domain.pieces, strict=True))
            solver.addConss([scip.quicksum(picks) == 1, variable >= low, variable <= high])

    def translated(expression: Operand) -> Any:
        return sum(factor * translated_term(node) for factor, node in summands(expression))

    def translated_term(node: Operand) -> Any:
        if not isinstance(node, Expression) or isinstance(node, Variable):
            return named[node.name] if isinstance(node, Variable) else node
        if node.operator not in _OPERATIONS:
            raise UnsupportedError(f"it is given no {node.operator} inside an expression")
        if node.operator == "^" and all(
            isinstance(part, Expression) and any(True for _ in part.variables()) for part in node.operands
        ):
            raise UnsupportedError("it is given no power whose base and exponent both vary")
        return _OPERATIONS[node.operator](*map(translated, node.operands))

    def cost(factor: float, atom: Expression) -> Any:
        argument = atom.operands[0]
        if atom.operator == "fixed" and factor > 0 and isinstance(argument, Variable):
            switch, variable = solver.addVar(vtype="B"), named[argument.name]
            solver.addCons(variable <= variable.getUbOriginal() * switch)
            return factor * switch
        return epigraph(factor * translated(atom))

    def add_logic(atom: Expression, lower: float, upper: float) -> None:
        if atom.operator in SET_ORDERS:
            add = solver.addConsSOS1 if SET_ORDERS[atom.operator] == 1 else solver.addConsSOS2
            add(list(map(translated_term, atom.operands)), list(range(len(atom.operands))))
            return
        if has_edges(atom):  # SCIP would hold the row to its domain even where it is off
            raise UnsupportedError("it is given no root, logarithm or quotient under an indicator")
        switch, body = solver.addVar(vtype="B"), solver.addVar(lb=None)
        solver.addConss([switch == translated(atom.operands[0]), body == translated(atom.operands[2])])
        for sign, limit in ((-1, lower), (1, upper)):
            if math.isfinite(limit):
                solver.addConsIndicator(sign * body <= 0, switch, activeone=atom.operands[1] == 1)

    def epigraph(expression: Any) -> Any:
        """A new variable that is at least the expression, since SCIP's objective must be linear."""
        ceiling = solver.addVar(lb=None)
        solver.addCons(expression <= ceiling)
        return ceiling

    for i, (lower, upper) in enumerate(zip(program.lower[: program.rows], program.upper, strict=False)):
        row, rest = program.matrix[[i]], model.nonlinear.get(i, Sum({}, []))
        if rest.atoms and is_logic(rest.atoms[0][1]):
            add_logic(rest.atoms[0][1], lower, upper)
            continue
        body = scip.quicksum(a * x[j] for j, a in zip(row.indices, row.data, strict=True))
        body += scip.quicksum(a * x[j] * x[k] for (j, k), a in rest.terms.items())
        body += sum(factor * translated(atom) for factor, atom in rest.atoms)
        if math.isfinite(lower) or math.isfinite(upper):
            solver.addCons(float(lower) <= (body <= float(upper)))
    q = program.quadratic
    products = zip(row_numbers(q), q.indices, q.data, strict=True)
    parts = [c * v for c, v in zip(program.cost, x, strict=True)]
    parts += [epigraph(scip.quicksum(a / 2 * x[i] * x[j] for i, j, a in products))] if q.nnz else []
    parts += [cost(*atom) for atom in model.nonlinear.get(OBJECTIVE, Sum({}, [])).atoms]
    solver.setObjective(scip.quicksum(parts) + program.constant)
    return solver
