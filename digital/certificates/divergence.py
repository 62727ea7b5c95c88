"""Prove a nonlinear model unbounded, by a curve on which every row holds in the end and the objective falls for ever.

The curves that are tried start from a feasible point. A few variables go out along a ray, or one goes into a pole, and
variables that are linear in a row follow so that it holds. The rows must hold exactly, with no tolerance.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from itertools import combinations, islice, product

import numpy as np

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.asymptotics import (
    CONSTANT,
    Path,
    along,
    leading,
    minus,
    number,
    plus,
    raised,
    sign,
    times,
)
from voltbound.digital.model.expression import Expression, postfix
from voltbound.digital.model.model import Model
from voltbound.numerics.arrays import Floats

_POLES = {"/": 1, "^": 0, "log": 0, "rel_entr": 1}  # the operand at whose zero each may have a pole
_WORK = 20_000  # terms, over all the curves that are tried from one point
_TRY_SPACING = 4  # the ratio of the counts of nodes at which a search gets its attempts
_DIGITS = 6  # the start is rounded, since a reading's error must not pass for a value
_RESOLUTION = 12  # the far point's direction is rounded to whole numbers up to this


class Divergence:
    """Looks for such a curve in one model."""

    def __init__(self, model: Model) -> None:
        self._model, self._next_try = model, _TRY_SPACING
        self._tried: Floats | None = None

    def proves(self, x: Floats, nodes: int | None = None) -> bool:
        """Whether a curve from this feasible point proves the model unbounded.

        A search that gives its count of `nodes` may ask at each one, and gets an attempt ever more seldom.
        """
        if x is self._tried or (nodes is not None and nodes < self._next_try):
            return False
        self._tried, self._next_try = x, _TRY_SPACING * (nodes or 1)
        return _Curves(self._model).prove(x)


class _Curves:
    def __init__(self, model: Model) -> None:
        self._model, program = model, model.program
        self._low, self._high = program.lower[program.rows :].tolist(), program.upper[program.rows :].tolist()
        self._columns = {name: j for j, name in enumerate(model.names)}
        self._sums = {row: model.terms_of(row) for row in (OBJECTIVE, *range(program.rows))}
        self._inside = {  # the variables of each row's functions
            row: {self._columns[v.name] for _, atom in part.atoms for v in atom.variables()}
            for row, part in self._sums.items()
        }
        self._used = {row: self._inside[row].union(*part.terms) for row, part in self._sums.items()}
        self._rows_of: list[list[int]] = [[] for _ in model.names]
        for row in range(program.rows):
            for j in self._used[row]:
                self._rows_of[j].append(row)

    def prove(self, x: Floats) -> bool:
        start = [self._rounded(j, value) for j, value in enumerate(x.tolist())]
        size = sum(len(used) + 1 for used in self._used.values())
        for moves in islice(self._moves(x, start), 1 + _WORK // size):
            with suppress(ArithmeticError, ValueError, RecursionError):
                paths = dict(zip(self._model.names, map(number, start), strict=True))
                if self._diverges(paths | {self._model.names[j]: path for j, path in moves.items()}, set(moves)):
                    return True
        return False

    def _rounded(self, j: int, value: float) -> float:
        width = min(self._high[j] - self._low[j], 1.0)
        rounded = round(value, _DIGITS - math.floor(math.log10(width))) if width > 0 else value
        return rounded if any(low <= rounded <= high for low, high in self._model.domains[j].pieces) else value

    def _moves(self, x: Floats, start: list[float]) -> Iterator[dict[int, Path]]:
        """Yield the paths of the variables that lead the way."""
        ways = [(j, s) for j in np.argsort(-np.abs(x)).tolist() for s in (1, -1) if math.isinf(self._end(j, s))]
        if far := max((s * x[j] for j, s in ways if s * x[j] > 0), default=0.0):
            steps = {j: round(_RESOLUTION * x[j] / far) for j, s in ways if s * x[j] > 0}
            yield {j: {1: Fraction(step)} for j, step in steps.items() if step}
        for j, s in ways:
            yield {j: {1: Fraction(s)}}
        yield from self._poles(start)
        for count in (2, 3):
            for chosen in combinations(ways, count):
                if len(dict(chosen)) == count:
                    yield {j: {1: Fraction(s)} for j, s in chosen}
        for (i, s), (j, r) in product(ways, ways):
            if i != j:
                yield {i: {1: Fraction(s)}, j: {2: Fraction(r)}}

    def _end(self, j: int, side: int) -> float:
        return float(self._high[j] if side > 0 else self._low[j])

    def _poles(self, start: list[float]) -> Iterator[dict[int, Path]]:
        """Yield paths on which one variable takes a divisor, a base or the argument of a logarithm to 0."""
        names, atoms = self._model.names, [atom for part in self._model.nonlinear.values() for _, atom in part.atoms]
        nodes = [node for node in postfix(Expression("list", *atoms)) if node.operator in _POLES]
        point, seen = dict(zip(names, map(number, start), strict=True)), set[tuple[int, Fraction]]()
        for argument in (node.operands[_POLES[node.operator]] for node in nodes):
            for part in postfix(argument)[::-1]:  # a product or a power is 0 where a factor is
                for j in (self._columns[variable.name] for variable in part.variables()):
                    with suppress(ArithmeticError, ValueError, RecursionError):
                        line = along(part, point | {names[j]: {1: Fraction(1)}}, {})
                        if self._model.table.integer[j] or not isinstance(line, dict) or line.keys() - {0} != {1}:
                            continue
                        if (j, at := -line.get(0, 0) / line[1]) not in seen:
                            seen.add((j, at))
                            yield from ({j: plus({0: at} if at else {}, {-1: Fraction(s)})} for s in (1, -1))

    def _diverges(self, paths: dict[str, Path], moving: set[int]) -> bool:
        names, rows = self._model.names, self._connected(moving)
        if not all(self._is_allowed(j, paths[names[j]]) for j in moving):
            return False
        held, solved = set(moving), set[int]()
        for row in rows * 2:
            if row not in solved and self._follow(row, paths, held):
                solved.add(row)
                held |= self._used[row]
        objective = self._value(OBJECTIVE, paths)
        if not (leading(objective).order > CONSTANT and sign(objective) < 0):
            return False
        return all(row in solved or self._violated(row, paths) is None for row in rows)

    def _connected(self, moving: set[int]) -> list[int]:
        """The rows that bear on the moving variables. The others hold at the feasible point, and stay as they are."""
        objective = self._sums[OBJECTIVE]
        links = [{self._columns[v.name] for v in atom.variables()} for _, atom in objective.atoms]
        links += [set(monomial) for monomial in objective.terms if len(monomial) == 2]
        rows, reached, pending = dict[int, None](), set(moving), list(moving)
        while pending:
            j = pending.pop()
            new = [row for row in self._rows_of[j] if row not in rows]
            rows |= dict.fromkeys(new)
            found = set[int]().union(*(self._used[row] for row in new), *(link for link in links if j in link))
            pending += found - reached
            reached |= found
        return list(rows)

    def _value(self, row: int, paths: dict[str, Path]) -> Path:
        part, names, known = self._sums[row], self._model.names, dict[int, Path]()
        terms = [reduce(times, (paths[names[j]] for j in key), number(a)) for key, a in part.terms.items()]  # type: ignore[arg-type]
        return reduce(plus, terms + [times(number(a), along(atom, paths, known)) for a, atom in part.atoms] or [{}])

    def _violated(self, row: int, paths: dict[str, Path]) -> float | None:
        """A limit that the row is not proven to keep in the end."""
        value, program = self._value(row, paths), self._model.program
        for side, limit in ((-1, program.lower[row]), (1, program.upper[row])):
            if math.isfinite(limit):
                with suppress(ArithmeticError):
                    if side * sign(minus(value, number(limit))) <= 0:
                        continue
                return float(limit)
        return None

    def _follow(self, row: int, paths: dict[str, Path], held: set[int]) -> bool:
        """Solve the row for one variable, if it is violated or that variable's cost pushes it to a limit."""
        model, part, violated = self._model, self._sums[row], self._violated(row, paths)
        for j in sorted(self._used[row] - self._inside[row] - held, key=lambda j: len(self._rows_of[j])):
            push = model.program.cost[j] * part.terms.get((j,), 0.0) * (len(self._rows_of[j]) == 1)
            pushed = (model.program.lower if push > 0 else model.program.upper)[row] if push else math.inf
            limit, name = pushed if violated is None else violated, model.names[j]
            if math.isinf(limit) or model.table.integer[j] or (j, j) in part.terms:
                continue
            with suppress(ArithmeticError):
                factors = [(a, [k for k in key if k != j]) for key, a in part.terms.items() if j in key]
                slope = reduce(
                    plus, (times(number(a), paths[model.names[k[0]]] if k else number(1)) for a, k in factors)
                )
                path = times(minus(number(limit), self._value(row, paths | {name: {}})), raised(slope, Fraction(-1)))
                if self._is_allowed(j, path):
                    paths[name] = path
                    return True
        return False

    def _is_allowed(self, j: int, path: Path) -> bool:
        """Whether the path ends up within one interval of the variable's domain."""
        return any(
            (math.isinf(low) or sign(minus(path, number(low))) >= 0)
            and (math.isinf(high) or sign(minus(path, number(high))) <= 0)
            for low, high in self._model.domains[j].pieces
        )
