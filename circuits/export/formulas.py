"""Write univariate functions and nonlinear devices as formulas for ngspice's behavioural sources."""

from voltbound.circuits.smooth_terms import Devices
from voltbound.numerics import univariate
from voltbound.numerics.univariate import Univariate, derivative

_NAMES = {univariate.EXP: "exp", univariate.LOG: "ln", univariate.SIN: "sin", univariate.COS: "cos"}
_NAMES |= {univariate.ASIN: "asin", univariate.ATAN: "atan", univariate.ASINH: "asinh"}


def number(value: float) -> str:
    """Format a number. ngspice rounds one in a formula to 11 digits, so a longer one is written as a sum."""
    head = float(f"{value:.10e}")
    return f"({head!r})" if head == value else f"({head!r}+({value - head:.6e}))"


def formula(function: Univariate, argument: str) -> str:
    """Write a smooth univariate function of `argument` in ngspice's syntax."""
    operator, parts = function.operator, [formula(operand, argument) for operand in function.operands]
    if operator == univariate.LINE:
        slope, offset = function.numbers
        term = argument if slope == 1 else f"{number(slope)}*{argument}"
        return number(offset) if not slope else f"({term}+{number(offset)})" if offset else f"({term})"
    if operator == univariate.SCALE:
        return f"({number(function.numbers[0])}*{parts[0]})"
    if operator in (univariate.ADD, univariate.MULTIPLY):
        return f"({parts[0]}{'+' if operator == univariate.ADD else '*'}{parts[1]})"
    if operator == univariate.POWER:  # pow drops the sign of its base, and pwr keeps it
        return f"{'pwr' if function.numbers[0] % 2 == 1 else 'pow'}({parts[0]},{number(function.numbers[0])})"
    if operator == univariate.ENTROPY:
        return f"({parts[0]}*ln({parts[0]}))"
    if operator == univariate.SOFTPLUS:
        return f"(max({parts[0]},0)+ln(1+exp(-abs({parts[0]}))))"
    return f"{_NAMES[operator]}({parts[0]})"


def device_formulas(devices: Devices, t: int, level: str) -> tuple[str, str]:
    """Return formulas for the value and slope of device t at a level."""
    function, curvatures = devices.smooth_terms.functions[t], devices.knee_curvatures[:, t]
    low, high = number(float(devices.low_knee[t])), number(float(devices.high_knee[t]))
    argument = f"({number(float(devices.origin[t]))}+{number(float(devices.stretch[t]))}*{level})"
    followed = f"min(max({argument},{low}),{high})"
    under, over = f"min({argument}-{low},0)", f"max({argument}-{high},0)"
    slope = formula(derivative(function), followed)
    added = f"({curvatures[0]:.10e}*{under}+{curvatures[1]:.10e}*{over})"
    return f"({formula(function, followed)}+({under}+{over})*({slope}+0.5*{added}))", f"({slope}+{added})"
