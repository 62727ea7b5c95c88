"""Seeded models with poles, roots, jumps and switches, as TOML text, and their values on a grid by NumPy alone."""

import re
from typing import NamedTuple

import numpy as np

_UNARY = ["sqrt({})", "log({})", "exp({})", "abs({})", "sin({})", "1/({})", "({})^2", "({})^3", "({})^-2", "({})^0.3"]
_UNARY += ["fixed({})", "floor({})", "ceil({})", "asin({})", "acos({})", "atan({})", "asinh({})", "log(1 + exp({}))"]
_BINARY = [
    "({}) + ({})",
    "({}) - ({})",
    "({})*({})",
    "({})*({})",
    "({})/({})",
    "({})/({})",
    "min({}, {})",
    "max({}, {})",
]
_BINARY += ["({})^({})", "rel_entr({}, {})"]


def _strict(function):
    """NaN wherever an operand or the result is not a real number."""

    def applied(*operands):
        value = function(*operands) + 0.0 * sum(operands)
        return np.where(np.isfinite(value), value, np.nan)

    return applied


class _Grid:
    """Values that turn to NaN at a pole, where NumPy's own would be infinite and then finite again."""

    def __init__(self, values):
        self.values = np.asarray(values, dtype=float)

    def __neg__(self):
        return _Grid(-self.values)


def _lifted(function):
    return lambda *operands: _Grid(function(*(_values(operand) for operand in operands)))


def _values(operand):
    return operand.values if isinstance(operand, _Grid) else np.float64(operand)


for _name, _function in {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "pow": np.power,
}.items():
    setattr(_Grid, f"__{_name}__", _lifted(_strict(_function)))
    setattr(_Grid, f"__r{_name}__", _lifted(_strict(lambda a, b, function=_function: function(b, a))))

_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "log", "exp", "abs", "sin", "cos", "floor", "ceil")}
_FUNCTIONS |= {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "fixed": lambda a: 1.0 * (a > 0),
}
_FUNCTIONS |= {"min": np.minimum, "max": np.maximum}
_FUNCTIONS["rel_entr"] = lambda p, q: np.where((p == 0) & (q >= 0), 0, p * (np.log(p) - np.log(q)))
_SCOPE = {name: _lifted(_strict(function)) for name, function in _FUNCTIONS.items()}
_SCOPE["choose"] = _lifted(lambda c, a, b: np.where(c > 0, a, b) + 0 * c)


def values_of(text, points):
    """The formula at each point, with NaN where it has no value or overflows."""
    with np.errstate(all="ignore"):
        scope = _SCOPE | {name: _Grid(values) for name, values in points.items()}
        return _values(eval(re.sub(r"\bif\(", "choose(", text).replace("^", "**"), scope)) + 0 * points["x"]


def formula(rng, names, depth):
    if not depth or rng.random() < 0.1:
        a, b = rng.choice(names, 2)
        number = rng.choice([0.5, 1, 2, 0.3])
        return str(rng.choice([a, a, a, f"{a} - {number}", f"{number}*{a}", f"{a} + {number}*{b}", f"{number} - {a}"]))
    parts = [formula(rng, names, depth - 1), *(formula(rng, names, int(rng.integers(depth))) for _ in range(2))]
    draw = rng.random()
    return str(rng.choice(_UNARY if draw < 0.5 else _BINARY if draw < 0.93 else ["if({}, {}, {})"])).format(*parts)


class Sample(NamedTuple):
    text: str
    objective: str
    row: str  # it must be at most `limit`, where the switch is on
    limit: float
    switched: bool
    points: dict

    def costs(self, points, tolerance=0.0):
        """The objective at the feasible points, and NaN at the others."""
        holds = values_of(self.row, points) <= self.limit + tolerance
        return np.where(holds | (self.switched & (points["u"] == 0)), values_of(self.objective, points), np.nan)


def sample(seed, depth=2, scaled=False):
    """A model in x, y and a switch u, with a grid over its box that meets many poles and jumps.

    If `scaled`, a variable is stated in a unit from 1e-10 to 1e10, or has a range that is that much wider.
    """
    rng, lines, axes, written = np.random.default_rng(seed), [], {"u": [0.0, 1.0]}, []
    for name in "xy":
        low, whole = int(rng.choice([-3, -1, 0, 0, 0, 1])), rng.random() < 0.25
        high = low + int(rng.choice([1, 2, 4]))
        unit = 2.0 ** int(rng.integers(-33, 34)) if scaled and not whole else 1
        lines.append(f"{name} = {{ min = {low * unit}, max = {high * unit}, integer = {str(whole).lower()} }}")
        axes[name] = unit * np.linspace(low, high, (high - low) * (1 if whole else 32) + 1)
        written.append(f"({name}*{1 / unit})" if unit != 1 and rng.random() < 0.6 else name)
    points = dict(zip(axes, (axis.ravel() for axis in np.meshgrid(*axes.values())), strict=True))
    objective = f"{rng.choice([-1, 1])}*({formula(rng, written, depth)})"
    objective += f" + {rng.choice([-0.7, 0, 0.4])}*{written[0]} - 0.3*u"
    row, switched = f"{rng.choice([-1, 1])}*({formula(rng, written, depth)})", bool(rng.random() < 0.25)
    defined = (found := values_of(row, points))[np.abs(found) < 1e12]
    limit = 1.0001 * round(float(np.quantile(defined, rng.random())), 2) + 0.0031 if len(defined) else 1.0
    text = [f'minimize = "{objective}"', "[variables]", *lines, "u = { min = 0, max = 1, integer = true }"]
    text += ["[constraints]", f'c = "{"u == 1 -> " * switched}{row} <= {limit}"']
    return Sample("\n".join(text), objective, row, limit, switched, points)
