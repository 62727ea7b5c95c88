"""Translate SciPy's `method` and `options`. As in SciPy, a bad option gives a warning and is left at its default."""

import warnings
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from voltbound.digital.errors import InputError

_USERS_FRAME = 3  # the stack level of whoever called `linprog` or `milp`
_HIGHS_METHODS = ("highs", "highs-ds", "highs-ipm")
_DEPRECATED_METHODS = ("simplex", "revised simplex", "interior-point")
_EDGE_WEIGHTS = ("dantzig", "devex", "steepest", "steepest-devex")


class _Values(NamedTuple):
    """The values that an option may take."""

    description: str
    contains: Callable[[Any], object]


_SWITCH = _Values("True or False", lambda value: isinstance(value, Integral | np.bool_) and value in (0, 1))
_AMOUNT = _Values("a number, 0 or more", lambda value: isinstance(value, Real) and float(value) >= 0)
_COUNT = _Values("a whole number, 0 or more", lambda value: _AMOUNT.contains(value) and float(value).is_integer())
_STRATEGY = _Values(f"one of {', '.join(_EDGE_WEIGHTS)}", lambda value: str(value).lower() in _EDGE_WEIGHTS)
_OURS = _Values("as for voltbound.solve, which checks it", lambda _: True)

# Each option's values, and its keyword of `solve` if it has one.
_OPTIONS: dict[str, tuple[_Values, str | None]] = {
    "time_limit": (_AMOUNT, "time_limit"),
    "presolve": (_SWITCH, "presolve"),
    "mip_rel_gap": (_AMOUNT, "gap"),
    "node_limit": (_COUNT, "node_limit"),
    "mip_max_nodes": (_COUNT, "node_limit"),
    "hardware": (_OURS, "hardware"),
    "seed": (_OURS, "seed"),
    "network": (_OURS, "network"),
    "disp": (_SWITCH, None),
}
# `linprog` knows these too. All but the first steer HiGHS's own algorithms, and have no effect here.
_LINPROG_OPTIONS = _OPTIONS | {
    "maxiter": (_COUNT, None),
    "dual_feasibility_tolerance": (_AMOUNT, None),
    "primal_feasibility_tolerance": (_AMOUNT, None),
    "ipm_optimality_tolerance": (_AMOUNT, None),
    "simplex_dual_edge_weight_strategy": (_STRATEGY, None),
}


class Choices(NamedTuple):
    """What the options ask for."""

    flags: dict[str, Any]  # keywords of `solve`
    pass_limit: int | None
    display: bool


def checked_method(method: Any) -> str:
    """The method's name in lower case."""
    name = str(method).lower()
    if name in _DEPRECATED_METHODS:
        warnings.warn(
            f"`method='{name}'` is deprecated in SciPy; use `method='highs'`", DeprecationWarning, _USERS_FRAME
        )
    elif name not in _HIGHS_METHODS:
        raise InputError(f"Unknown solver {method!r}")
    return name


def choices_of(options: Mapping[str, Any] | None, engine: Any, for_linprog: bool) -> Choices:
    known, given, valid = _LINPROG_OPTIONS if for_linprog else _OPTIONS, dict(options or {}), {}
    if unknown := {name: value for name, value in given.items() if name not in known}:
        listed, kind = (unknown, OptimizeWarning) if for_linprog else (set(unknown), RuntimeWarning)
        warnings.warn(f"Unrecognized options detected: {listed}. These are ignored.", kind, _USERS_FRAME)
    for name, (values, _) in known.items():
        if (value := given.get(name)) is None:
            continue
        if values.contains(value):
            valid[name] = int(value) if values is _COUNT else value
        else:
            message = f"Option {name} must be {values.description}; found {value!r}. Its default is used."
            warnings.warn(message, OptimizeWarning, _USERS_FRAME)
    flags = {flag: valid[name] for name, (_, flag) in known.items() if flag and name in valid}
    return Choices(flags | {"engine": engine}, valid.get("maxiter"), bool(valid.get("disp")))
