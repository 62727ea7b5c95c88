"""Expand an expression into a polynomial of degree two or less, plus other nonlinear terms, called atoms."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

from voltbound.digital.errors import InputError
from voltbound.digital.model.evaluation import OPERATIONS, evaluate, has_edges, polyline_points
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.logic import CHOICE, INDICATOR
from voltbound.digital.model.size_limits import NONZEROS, check_nonzeros
from voltbound.numerics.checkpoints import checkpoint

# A monomial, as the sorted column numbers of its factors, and its coefficient.
Polynomial: TypeAlias = dict[tuple[int, ...], float]
# A coefficient, and a term that is no polynomial of degree two or less.
Atom: TypeAlias = tuple[float, Expression]

_MOST_NODES = 4 * NONZEROS  # of a sum, in which a term has a sign, a factor and a variable


class Sum(NamedTuple):
    """An expanded expression: a polynomial plus weighted atoms."""

    terms: Polynomial
    atoms: list[Atom]

    @property
    def degree(self) -> float:
        return math.inf if self.atoms else max(map(len, self.terms), default=0)

    @property
    def number(self) -> float | None:
        """The value if the sum is a constant, or else None."""
        return None if self.degree else self.terms.get((), 0.0)

    def times(self, factor: float) -> "Sum":
        """A multiple of the sum. An atom that may have no value keeps its domain, even with a factor of 0."""
        atoms = [(factor * weight, atom) for weight, atom in self.atoms if factor or has_edges(atom)]
        return Sum({monomial: factor * value for monomial, value in self.terms.items() if factor}, atoms)


def expand(expression: Operand, columns: Mapping[str, int]) -> Sum:
    """Expand an expression, with variables numbered by `columns`.

    Raises InputError, naming the term, if a constant part has no value or a function has invalid arguments.
    """
    try:
        return _expand(expression, columns, {})
    except RecursionError:
        raise InputError("the expression is nested too deeply") from None


def summands(expression: Operand) -> Iterator[tuple[float, Operand]]:
    """Yield each term of a sum with its constant factor."""
    pending = [(1.0, expression)]  # a stack, because a long sum is a deep tree
    for _ in range(_MOST_NODES):
        if not pending:
            return
        factor, node = pending.pop()
        if not isinstance(node, Expression):
            yield factor, node
        elif node.operator == "negate":
            pending.append((-factor, node.operands[0]))
        elif node.operator in ("+", "-"):
            pending += [(factor if node.operator == "+" else -factor, node.operands[1]), (factor, node.operands[0])]
        elif node.operator == "*" and not isinstance(node.operands[0], Expression):
            pending.append((factor * node.operands[0], node.operands[1]))
        else:
            yield factor, node
    raise InputError(f"a sum has more than {NONZEROS:,} terms, once its shared parts are written out")


def _expand(expression: Operand, columns: Mapping[str, int], known: dict[int, Sum]) -> Sum:
    """`known` has the terms that were met before, since one that is shared could be met very often."""
    terms: Polynomial = defaultdict(float)
    atoms: list[Atom] = []
    for factor, node in summands(expression):
        if not isinstance(node, Expression):
            terms[()] += factor * node
        elif isinstance(node, Variable):
            terms[(columns[node.name],)] += factor
        else:
            if id(node) not in known:
                known[id(node)] = _apply(node, columns, known)
            part = known[id(node)].times(factor)
            atoms += part.atoms
            for monomial, coefficient in part.terms.items():
                terms[monomial] += coefficient
            check_nonzeros(len(terms), "the expression")
    if not all(map(math.isfinite, [*terms.values(), *(coefficient for coefficient, _ in atoms)])):
        raise InputError("a coefficient is not a finite number")
    return Sum({monomial: coefficient for monomial, coefficient in terms.items() if coefficient}, atoms)


def _apply(node: Expression, columns: Mapping[str, int], known: dict[int, Sum]) -> Sum:
    """Expand one product, quotient, power or function call. It becomes an atom unless it is at most quadratic."""
    checkpoint()
    operator = node.operator
    if operator == "list":
        raise InputError(f"the list {node!r} is out of place: only pwl takes lists")
    if operator in (CHOICE, INDICATOR) and (condition := _expand(node.operands[0], columns, known).number) is not None:
        if operator == CHOICE:
            return _expand(node.operands[1 if condition > 0 else 2], columns, known)
        return _expand(node.operands[2] if condition == evaluate(node.operands[1], {}) else 0.0, columns, known)
    lists = polyline_points(node) if operator == "pwl" else ()
    parts = [_expand(operand, columns, known) for operand in node.operands[: 1 if lists else None]]
    numbers = [part.number for part in parts]
    try:
        if None not in numbers:
            return Sum({(): OPERATIONS[operator](*numbers, *lists)}, [])
        if operator == "/" and numbers[1] is not None:
            return parts[0].times(1 / numbers[1])
    except (ArithmeticError, ValueError):
        raise InputError(f"the term {node!r} has no finite value") from None
    if operator == "^" and numbers[1] in (0, 1):
        return parts[0] if numbers[1] else Sum({(): 1.0}, parts[0].times(0.0).atoms)
    if operator == "*" or (operator == "^" and numbers[1] == 2):
        left, right = parts[0], parts[operator == "*"]
        for one, other in ((left, right), (right, left)):
            if one.number is not None:
                return other.times(one.number)
        if left.degree + right.degree <= 2:
            return Sum(_product(left.terms, right.terms), [])
    return Sum({}, [(1.0, node)])


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    check_nonzeros(len(left) * len(right), "this product, multiplied out,")
    terms: Polynomial = defaultdict(float)
    for first, a in left.items():
        for second, b in right.items():
            terms[tuple(sorted(first + second))] += a * b
    return terms
