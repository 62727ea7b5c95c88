"""Univariate functions, as expression trees and as a postfix tape that Numba kernels can evaluate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from voltbound.numerics.arrays import Floats, Indices

LINE, SCALE, ADD, MULTIPLY, MAX, MIN, POWER, EXP, LOG, ENTROPY, SIN, COS, ABS, FIXED, PWL = range(15)
SOFTPLUS, ASIN, ATAN, ASINH = range(15, 19)
_NONSMOOTH = (MAX, MIN, ABS, FIXED, PWL)
_STACK_WIDTH = 6  # the two ends of each of a value, a slope and a curvature


@dataclass(frozen=True)
class Univariate:
    """A function of one variable, as an expression tree.

    LINE is the only leaf, and its numbers are a slope and an offset. ENTROPY is u log u, SOFTPLUS is log(1 + exp u),
    and FIXED is 1 where u > 0 and otherwise 0. The numbers of SCALE and POWER are the factor and the exponent, and
    those of PWL are its abscissas and then its ordinates. ENTROPY has a number only if it has a value at 0, which is 0.
    """

    operator: int
    operands: tuple["Univariate", ...] = ()
    numbers: tuple[float, ...] = ()

    def parts(self) -> Iterator["Univariate"]:
        """Yield the nodes of the tree in postfix order."""
        for operand in self.operands:
            yield from operand.parts()
        yield self

    @property
    def smooth(self) -> bool:
        return all(part.operator not in _NONSMOOTH for part in self.parts())


def line(slope: float = 1.0, offset: float = 0.0) -> Univariate:
    return Univariate(LINE, (), (slope, offset))


def scaled(factor: float, function: Univariate) -> Univariate:
    return function if factor == 1 else Univariate(SCALE, (function,), (factor,))


def power(base: Univariate, exponent: float) -> Univariate:
    return line(0.0, 1.0) if exponent == 0 else base if exponent == 1 else Univariate(POWER, (base,), (exponent,))


def square(factor: float) -> Univariate:
    return scaled(factor, power(line(), 2.0))


def folded(operator: int, functions: Sequence[Univariate]) -> Univariate:
    """Combine functions with a binary operator, in a balanced tree so that a long sum is not a deep one."""
    half = len(functions) // 2
    return (
        Univariate(operator, (folded(operator, functions[:half]), folded(operator, functions[half:])))
        if half
        else functions[0]
    )


def addends(function: Univariate, factor: float = 1.0) -> Iterator[tuple[float, Univariate]]:
    """Yield each term of a sum with its constant factor."""
    if function.operator in (ADD, SCALE):
        for operand in function.operands:
            yield from addends(operand, factor * function.numbers[0] if function.numbers else factor)
    else:
        yield factor, function


def derivative(function: Univariate) -> Univariate:
    """Differentiate a smooth function symbolically."""
    operator = function.operator
    if operator == LINE:
        return line(0.0, function.numbers[0])
    first, slopes = function.operands[0], tuple(map(derivative, function.operands))
    if operator in (SCALE, ADD):
        return Univariate(operator, slopes, function.numbers)
    if operator == MULTIPLY:
        return folded(
            ADD, [Univariate(MULTIPLY, pair) for pair in ((slopes[0], function.operands[1]), (first, slopes[1]))]
        )
    if operator == POWER:
        outer = scaled(function.numbers[0], power(first, function.numbers[0] - 1))
    elif operator in (ASIN, ATAN, ASINH):
        squared = scaled(-1.0 if operator == ASIN else 1.0, power(first, 2.0))
        outer = power(Univariate(ADD, (line(0.0, 1.0), squared)), -1.0 if operator == ATAN else -0.5)
    else:
        outer = {
            SOFTPLUS: Univariate(EXP, (scaled(-1.0, Univariate(SOFTPLUS, (scaled(-1.0, first),))),)),
            EXP: function,
            LOG: power(first, -1.0),
            ENTROPY: Univariate(ADD, (Univariate(LOG, (first,)), line(0.0, 1.0))),
            SIN: Univariate(COS, (first,)),
            COS: scaled(-1.0, Univariate(SIN, (first,))),
        }[operator]
    return scaled(first.numbers[0], outer) if first.operator == LINE else Univariate(MULTIPLY, (outer, slopes[0]))


class Tape(NamedTuple):
    """Several functions as postfix programs in flat arrays.

    Function t is the steps from `start[t]` to `start[t + 1]`. `first_number` indexes each step's `numbers` likewise.
    """

    start: Indices
    operators: Indices
    first_number: Indices
    numbers: Floats
    stack: Floats  # workspace, with a row for each pending operand


def record(functions: Sequence[Univariate]) -> Tape:
    """Flatten expression trees into a tape."""
    programs = [list(function.parts()) for function in functions]
    steps = [step for program in programs for step in program]
    return Tape(
        start=np.cumsum([0, *map(len, programs)]),
        operators=np.array([step.operator for step in steps], dtype=np.int64),
        first_number=np.cumsum([0, *(len(step.numbers) for step in steps)]),
        numbers=np.array([number for step in steps for number in step.numbers], dtype=np.float64),
        stack=np.zeros((max(map(len, programs), default=1), _STACK_WIDTH)),
    )
