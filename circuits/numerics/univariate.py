"""Functions of one variable: as trees, and as a tape that compiled loops can run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices

LINE, SCALE, ADD, MULTIPLY, MAX, MIN, POWER, EXP, LOG, ENTROPY, SIN, COS, ABS, FIXED, PWL = range(15)
_KINKED = (MAX, MIN, ABS, FIXED, PWL)


@dataclass(frozen=True)
class Univariate:
    """LINE is the only leaf, and its numbers are a slope and an offset. ENTROPY is u log u. The numbers of SCALE
    and POWER are the factor and the exponent, and those of PWL its abscissas and then its ordinates."""

    operator: int
    operands: tuple["Univariate", ...] = ()
    numbers: tuple[float, ...] = ()

    def parts(self) -> Iterator["Univariate"]:
        for operand in self.operands:
            yield from operand.parts()
        yield self

    @property
    def smooth(self) -> bool:
        return all(part.operator not in _KINKED for part in self.parts())


def line(slope: float = 1.0, offset: float = 0.0) -> Univariate:
    return Univariate(LINE, (), (slope, offset))


def scaled(factor: float, function: Univariate) -> Univariate:
    return function if factor == 1 else Univariate(SCALE, (function,), (factor,))


def power(base: Univariate, exponent: float) -> Univariate:
    return line(0.0, 1.0) if exponent == 0 else base if exponent == 1 else Univariate(POWER, (base,), (exponent,))


def square(factor: float) -> Univariate:
    return scaled(factor, power(line(), 2.0))


def folded(operator: int, functions: Sequence[Univariate]) -> Univariate:
    """A balanced tree, so that a long sum is not a deep one."""
    half = len(functions) // 2
    return (
        Univariate(operator, (folded(operator, functions[:half]), folded(operator, functions[half:])))
        if half
        else functions[0]
    )


def derivative(function: Univariate) -> Univariate:
    """Of a smooth curve."""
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
    else:
        outer = {
            EXP: function,
            LOG: power(first, -1.0),
            ENTROPY: Univariate(ADD, (Univariate(LOG, (first,)), line(0.0, 1.0))),
            SIN: Univariate(COS, (first,)),
            COS: scaled(-1.0, Univariate(SIN, (first,))),
        }[operator]
    return scaled(first.numbers[0], outer) if first.operator == LINE else Univariate(MULTIPLY, (outer, slopes[0]))


class Tape(NamedTuple):
    """Curve t is the steps `start[t]` to `start[t + 1]` in postfix order; the numbers of a step are found likewise."""

    start: Indices
    operators: Indices
    first_number: Indices
    numbers: Floats
    stack: Floats  # room to work in: both ends of a value, a slope and a curvature for each pending operand


def record(functions: Sequence[Univariate]) -> Tape:
    programs = [list(function.parts()) for function in functions]
    steps = [step for program in programs for step in program]
    return Tape(
        np.cumsum([0, *map(len, programs)]),
        np.array([step.operator for step in steps], dtype=np.int64),
        np.cumsum([0, *(len(step.numbers) for step in steps)]),
        np.array([number for step in steps for number in step.numbers], dtype=np.float64),
        np.zeros((max(map(len, programs), default=1), 6)),
    )
