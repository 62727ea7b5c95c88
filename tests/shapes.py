"""Seeded expressions of one variable, and their values by NumPy and mpmath, which know nothing of our tapes."""

import numpy as np
from mpmath import iv

import voltbound as vb
from voltbound.digital.model.expression import Expression, Variable
from voltbound.digital.reformulation.lifting.arguments import as_univariate

X = vb.Variable("x")
_ARITHMETIC = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": lambda a, b: a ** (int(b) if b == int(b) else b),
    "negate": lambda a: -a,
    "abs": abs,
    "list": lambda *items: items,
}
NUMPY = _ARITHMETIC | {name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos")}
NUMPY |= {"min": np.minimum, "max": np.maximum, "fixed": lambda a: 1.0 * (a > 0), "pwl": np.interp}
MPMATH = _ARITHMETIC | {name: getattr(iv, name) for name in ("sqrt", "exp", "log", "sin", "cos")}


def value(node, x, library=NUMPY):
    if not isinstance(node, Expression):
        return node
    if isinstance(node, Variable):
        return x
    return library[node.operator](*(value(operand, x, library) for operand in node.operands))


def shape(rng, x=X, depth=3, smooth=False):
    """Defined and finite everywhere."""
    a, b = rng.uniform(-2, 2, 2).round(2).tolist()
    if not depth:
        return (a or 1.0) * x + b
    u, v = shape(rng, x, depth - 1, smooth), shape(rng, x, int(rng.integers(depth)), smooth)
    square = 0.1 + u**2
    choices = [u + v, u * v, a * u + x, u**2, u**3 / 9, u / (1 + v**2), vb.sin(3 * u), vb.cos(u), vb.exp(-square)]
    choices += [vb.log(square), vb.sqrt(square), square**-0.7, square * vb.log(square)]
    if not smooth:
        knots = np.sort(rng.uniform(-3, 3, 4))
        choices += [abs(u), vb.minimum(u, v), vb.maximum(u, v), a * vb.fixed(u), vb.pwl(u, knots, rng.normal(size=4))]
    return choices[rng.integers(len(choices))] + 0.1 * x


def function_of(expression):
    return as_univariate(expression, {"x": 0})[1]
