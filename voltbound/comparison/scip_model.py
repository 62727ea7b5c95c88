"""A problem as a SCIP model, stated as its user would: binaries for gaps and fixed charges, and the rest as it is."""

import math
from functools import reduce
from typing import Any

import pyscipopt as scip

from circuits.arrays import row_numbers
from circuits.bends import OBJECTIVE
from digital.model.evaluation import OPERATIONS
from digital.model.expression import Expression, Operand, Variable
from digital.model.polynomial import Sum, summands
from digital.model.problem import Problem
from voltbound.comparison.peers import UnsupportedError

_OPERATIONS = OPERATIONS | {name: getattr(scip, name) for name in ("sqrt", "exp", "log", "sin", "cos")}
_OPERATIONS |= {
    "^": pow,
    "max": lambda *parts: reduce(lambda a, b: (a + b + abs(a - b)) / 2, parts),
    "min": lambda *parts: reduce(lambda a, b: (a + b - abs(a - b)) / 2, parts),
}


def scip_model(problem: Problem) -> scip.Model:
    """It always minimises."""
    program, model = problem._program, scip.Model()
    x = [model.addVar(vtype="I" if d.integer else "C", lb=d.hull[0], ub=d.hull[1]) for d in problem._domains]
    named = dict(zip(problem.names, x, strict=True))
    for variable, domain in zip(x, problem._domains, strict=True):
        if len(domain.pieces) > 1:
            if not all(map(math.isfinite, domain.hull)):
                raise UnsupportedError("it is given no gaps in an unbounded domain")
            picks = [model.addVar(vtype="B") for _ in domain.pieces]
            low, high = (scip.quicksum(map(_OPERATIONS["*"], ends, picks)) for ends in zip(*domain.pieces, strict=True))
            model.addConss([scip.quicksum(picks) == 1, variable >= low, variable <= high])

    def translated(expression: Operand) -> Any:
        return sum(factor * single(node) for factor, node in summands(expression))

    def single(node: Operand) -> Any:
        if not isinstance(node, Expression) or isinstance(node, Variable):
            return named[node.name] if isinstance(node, Variable) else node
        if node.operator in ("pwl", "fixed"):
            raise UnsupportedError(f"it is given no {node.operator} inside an expression")
        return _OPERATIONS[node.operator](*map(translated, node.operands))

    def cost(factor: float, atom: Expression) -> Any:
        argument = atom.operands[0]
        if atom.operator == "fixed" and factor > 0 and isinstance(argument, Variable):
            switch, variable = model.addVar(vtype="B"), named[argument.name]
            model.addCons(variable <= variable.getUbOriginal() * switch)
            return factor * switch
        return above(factor * translated(atom))

    def above(expression: Any) -> Any:
        ceiling = model.addVar(lb=None)
        model.addCons(expression <= ceiling)
        return ceiling

    for i, (lower, upper) in enumerate(zip(program.lower[: program.rows], program.upper, strict=False)):
        row, rest = program.matrix[[i]], problem._nonlinear.get(i, Sum({}, []))
        body = scip.quicksum(a * x[j] for j, a in zip(row.indices, row.data, strict=True))
        body += scip.quicksum(a * x[j] * x[k] for (j, k), a in rest.terms.items())
        body += sum(factor * translated(atom) for factor, atom in rest.atoms)
        if math.isfinite(lower) or math.isfinite(upper):
            model.addCons(float(lower) <= (body <= float(upper)))
    q = program.quadratic
    products = zip(row_numbers(q), q.indices, q.data, strict=True)
    parts = [c * v for c, v in zip(program.cost, x, strict=True)]
    parts += [above(scip.quicksum(a / 2 * x[i] * x[j] for i, j, a in products))] if q.nnz else []
    parts += [cost(*atom) for atom in problem._nonlinear.get(OBJECTIVE, Sum({}, [])).atoms]
    model.setObjective(scip.quicksum(parts) + program.constant)
    return model
