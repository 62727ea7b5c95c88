"""Round a reading onto the bounds, jumps and edges of domains that it misses by its own error.

A root magnifies that error, a jump turns it into a whole step, and outside its domain a function has no value at all.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from voltbound.digital.model.evaluation import evaluate
from voltbound.digital.model.expression import Expression, Operand, Variable, postfix
from voltbound.digital.model.logic import CHOICE
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import expand
from voltbound.digital.tolerances import EDGE_SNAP, FEASIBILITY, LIFTED_BOUND_SNAP, TERMS_WEIGHT
from voltbound.numerics.arrays import Floats

_Kind: TypeAlias = Literal["closed", "open", "jump", "whole"]

SNAP_WIDTHS = 10  # the size that scales a snapping distance is at most this many widths, to spare narrow ranges
_NEAR = 1e-3  # an argument further from its edge, beside the size of its variables, is not looked at
_CLEARANCE = 1e-5  # from a singularity, as a share of the farthest move
_NEWTON_STEPS, _LAST_STEPS = 3, 12  # the last ones double from one unit in the last place, until the side is right


class _Argument(NamedTuple):
    """An expression that must not be on the wrong side of 0, or for `whole` of the nearest whole number.

    The right `side` is 1 for above, -1 for below, and 0 for both. A `closed` edge is in the function's domain, an
    `open` one is not, and at a `jump` the function takes its value from that side.
    """

    expression: Expression
    kind: _Kind
    side: int


def _arguments_of(node: Expression, columns: dict[str, int]) -> Iterator[tuple[Operand, _Kind, int]]:
    operator, operands = node.operator, node.operands
    if operator == "^" and (exponent := expand(operands[1], columns).number) is not None:
        if exponent < 0 or exponent % 1:
            yield operands[0], "open" if exponent < 0 else "closed", int(exponent % 1 != 0)
    elif operator == "^":
        yield from ((operands[0], "closed", 0), (operands[1], "whole", 0))
    elif operator in ("sqrt", "log"):
        yield operands[0], "closed" if operator == "sqrt" else "open", 1
    elif operator == "/":
        yield operands[1], "open", 0
    elif operator == "rel_entr":
        yield from ((operands[0], "closed", 1), (operands[1], "open", 1))
    elif operator in ("asin", "acos"):
        yield from ((1.0 + operands[0], "closed", 1), (1.0 - operands[0], "closed", 1))
    elif operator in ("fixed", CHOICE):
        yield operands[0], "jump", -1
    elif operator in ("floor", "ceil"):
        yield operands[0], "whole", 1 if operator == "floor" else -1


class Rounder:
    """Maps a lifted point to the model's own variables.

    A jump always gets the value that it has on the edge, so that no error of a row can buy the other one.
    """

    def __init__(self, model: Model) -> None:
        self._model, program = model, model.program
        self._low, self._high = program.lower[program.rows :], program.upper[program.rows :]
        self._columns = {name: j for j, name in enumerate(model.names)}

    @cached_property
    def _arguments(self) -> list[tuple[_Argument, list[int]]]:
        """Each argument with its continuous variables. Those with fewer come first, having less choice."""
        found, table = [], self._model.table
        nodes = postfix(
            Expression("list", *(atom for part in self._model.nonlinear.values() for _, atom in part.atoms))
        )
        for node in nodes:
            for expression, kind, side in _arguments_of(node, self._columns):
                if not isinstance(expression, Expression):
                    continue
                columns = [self._columns[variable.name] for variable in expression.variables()]
                if (
                    isinstance(expression, Variable) and kind != "whole"
                ):  # its bound does the rounding, or keeps it clear
                    low = self._low[columns[0]]
                    if low > 0 or (low == 0 and kind != "open"):
                        continue
                found.append((_Argument(expression, kind, side), [j for j in columns if not table.integer[j]]))
        return sorted((item for item in found if item[1]), key=lambda item: len(item[1]))

    def __call__(self, x: Floats, snapping: bool) -> Floats:
        low, high, integer = self._low, self._high, self._model.table.integer
        point = np.clip(x[: len(low)], low, high)
        sizes = np.minimum(np.maximum(np.abs(point), 1), SNAP_WIDTHS * (high - low))
        for bound in (low, high) if snapping else ():
            snapped = np.abs(point - bound) < LIFTED_BOUND_SNAP * sizes
            point[snapped] = bound[snapped]
        if not self._arguments:
            return point
        point[integer] = np.rint(point[integer])
        values, held = dict(zip(self._model.names, point.tolist(), strict=True)), set[int]()
        reaches = np.minimum(EDGE_SNAP * sizes, FEASIBILITY * (1 + TERMS_WEIGHT * np.abs(point))).tolist()
        for argument, columns in self._arguments:
            value = evaluate(argument.expression, values)
            edge = float(round(value)) if argument.kind == "whole" and math.isfinite(value) else 0.0
            if not abs(value - edge) <= _NEAR * (1 + sum(abs(point[j]) for j in columns)):
                continue
            if argument.kind == "open" and _is_inside(argument, value):
                continue
            if argument.kind == "closed" and not snapping and argument.side * value >= 0:
                continue
            if argument.kind != "open" and value == edge:
                held.update(columns[:1] if len(columns) == 1 else ())
                continue
            for j in sorted(columns, key=held.__contains__):
                if self._move(argument, edge, values, j, reaches[j]):
                    held.add(j)
                    break
        return np.array(list(values.values()))

    def _move(self, argument: _Argument, edge: float, values: dict[str, float], j: int, reach: float) -> bool:
        """Move variable j by at most `reach` to put the argument on its edge, or just inside. Say if that worked."""
        name = self._model.names[j]
        start = values[name]
        low, high = max(start - reach, float(self._low[j])), min(start + reach, float(self._high[j]))

        def excess(at: float) -> float:
            values[name] = min(max(at, low), high)
            return evaluate(argument.expression, values) - edge

        first, last = excess(low), excess(high)
        if first * last <= 0 and first != last:
            at, slope = start, (last - first) / (high - low)
            for _ in range(_NEWTON_STEPS):
                at = min(max(at - excess(at) / slope, low), high)
            inward = math.copysign(1.0, slope * argument.side or (low + high) / 2 - at)
            step = _CLEARANCE * reach if argument.kind == "open" else 0.0
            for _ in range(_LAST_STEPS):
                if _is_inside(argument, excess(at + inward * step)):
                    return True
                step = max(2 * step, math.ulp(at) if at else math.ulp(reach))
        values[name] = start
        return False


def _is_inside(argument: _Argument, excess: float) -> bool:
    if argument.kind == "open":
        return argument.side * excess > 0 if argument.side else excess != 0
    return argument.side * excess >= 0 if argument.side else excess == 0
