"""Functions of one variable: as trees, and as a tape that compiled loops can run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from circuits.arrays import Floats, Indices

LINE, SCALE, ADD, MULTIPLY, MAX, MIN, POWER, EXP, LOG, ENTROPY, SIN, COS, ABS, FIXED, PWL = range(15)
_KINKED = (MAX, MIN, ABS, FIXED, PWL)


@dataclass(frozen=True)
class Curve:
    """LINE is the only leaf, and its numbers are a slope and an offset. ENTROPY is u log u. The numbers of SCALE
    and POWER are the factor and the exponent, and those of PWL its abscissas and then its ordinates."""

    operator: int
    operands: tuple["Curve", ...] = ()
    numbers: tuple[float, ...] = ()

    def parts(self) -> Iterator["Curve"]:
        for operand in self.operands:
            yield from operand.parts()
        yield self

    @property
    def smooth(self) -> bool:
        return all(part.operator not in _KINKED for part in self.parts())


def line(slope: float = 1.0, offset: float = 0.0) -> Curve:
    return Curve(LINE, (), (slope, offset))


def scaled(factor: float, curve: Curve) -> Curve:
    return curve if factor == 1 else Curve(SCALE, (curve,), (factor,))


def power(base: Curve, exponent: float) -> Curve:
    return line(0.0, 1.0) if exponent == 0 else base if exponent == 1 else Curve(POWER, (base,), (exponent,))


def square(factor: float) -> Curve:
    return scaled(factor, power(line(), 2.0))


def folded(operator: int, curves: Sequence[Curve]) -> Curve:
    """A balanced tree, so that a long sum is not a deep one."""
    half = len(curves) // 2
    return Curve(operator, (folded(operator, curves[:half]), folded(operator, curves[half:]))) if half else curves[0]


def derivative(curve: Curve) -> Curve:
    """Of a smooth curve."""
    operator = curve.operator
    if operator == LINE:
        return line(0.0, curve.numbers[0])
    first, slopes = curve.operands[0], tuple(map(derivative, curve.operands))
    if operator in (SCALE, ADD):
        return Curve(operator, slopes, curve.numbers)
    if operator == MULTIPLY:
        return folded(ADD, [Curve(MULTIPLY, pair) for pair in ((slopes[0], curve.operands[1]), (first, slopes[1]))])
    if operator == POWER:
        outer = scaled(curve.numbers[0], power(first, curve.numbers[0] - 1))
    else:
        outer = {
            EXP: curve,
            LOG: power(first, -1.0),
            ENTROPY: Curve(ADD, (Curve(LOG, (first,)), line(0.0, 1.0))),
            SIN: Curve(COS, (first,)),
            COS: scaled(-1.0, Curve(SIN, (first,))),
        }[operator]
    return scaled(first.numbers[0], outer) if first.operator == LINE else Curve(MULTIPLY, (outer, slopes[0]))


class Tape(NamedTuple):
    """Curve t is the steps `start[t]` to `start[t + 1]` in postfix order; the numbers of a step are found likewise."""

    start: Indices
    operators: Indices
    first_number: Indices
    numbers: Floats
    stack: Floats  # room to work in: both ends of a value, a slope and a curvature for each pending operand


def record(curves: Sequence[Curve]) -> Tape:
    programs = [list(curve.parts()) for curve in curves]
    steps = [step for program in programs for step in program]
    return Tape(
        np.cumsum([0, *map(len, programs)]),
        np.array([step.operator for step in steps], dtype=np.int64),
        np.cumsum([0, *(len(step.numbers) for step in steps)]),
        np.array([number for step in steps for number in step.numbers], dtype=np.float64),
        np.zeros((max(map(len, programs), default=1), 6)),
    )
