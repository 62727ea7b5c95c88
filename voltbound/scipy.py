"""Drop-in replacements for `linprog` and `milp` of `scipy.optimize`, with the keyword `engine` added.

`Bounds` and `LinearConstraint` are SciPy's own classes, offered here so that changing the import is enough.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, OptimizeWarning

from voltbound.circuits.numerics.arrays import Floats, Matrix
from voltbound.digital.errors import InputError
from voltbound.digital.model.domain import Domain
from voltbound.models.from_arrays import as_matrix, as_numbers
from voltbound.models.problem import Problem
from voltbound.results.solve import Result
from voltbound.solver.api import solve

__all__ = ["Bounds", "LinearConstraint", "linprog", "milp"]

_METHODS = ("highs", "highs-ds", "highs-ipm", "simplex", "revised simplex", "interior-point")
# SciPy's options and a few of ours, each with its keyword of `solve`.
_FLAGS = {"time_limit": "time_limit", "presolve": "presolve", "mip_rel_gap": "gap", "node_limit": "node_limit"}
_FLAGS |= {"mip_max_nodes": "node_limit", "hardware": "hardware", "seed": "seed", "network": "network"}
# SciPy's status codes. Any other status of ours means that a limit was reached.
_STATUS_CODES = {"optimal": 0, "infeasible": 2, "unbounded": 3, "inaccurate": 4}
_LIMIT_REACHED = 1
_INTEGRALITY_CODES = range(4)  # continuous, integer, semicontinuous, semi-integer
_MESSAGES = {
    0: "Optimization terminated successfully.",
    1: "A time or node limit was reached.",
    2: "The problem is infeasible.",
    3: "The problem is unbounded.",
    4: "A relaxation did not settle well enough for a proof.",
}


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "highs",
    callback: Any = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    *,
    engine: Any = "auto",
) -> OptimizeResult:
    """Minimise `c @ x` subject to `A_ub @ x <= b_ub`, `A_eq @ x == b_eq` and the bounds.

    Args:
        c: The cost of each variable.
        A_ub: The matrix of the inequalities, dense or sparse.
        b_ub: Their right-hand sides, which must be finite.
        A_eq: The matrix of the equalities, dense or sparse.
        b_eq: Their right-hand sides, which must be finite.
        bounds: One pair `(min, max)`, a pair for each variable, or a `Bounds`. `None` within a pair means no bound.
            The default is `x >= 0`.
        method: Any of SciPy's names. None of them changes anything.
        callback: Must be `None`, as with SciPy's HiGHS methods.
        options: SciPy's `time_limit`, `presolve`, `disp`, `mip_rel_gap`, and `node_limit` or `mip_max_nodes`; and
            voltbound's `hardware`, `seed` and `network`. Any other is ignored with an `OptimizeWarning`.
        x0: Ignored with an `OptimizeWarning`.
        integrality: One code, or one for each variable: 0 for continuous (the default), 1 for integer, 2 for
            semicontinuous and 3 for semi-integer.
        engine: As for `voltbound.solve`.

    Returns:
        A result with the fields that `milp` returns, and also `slack`, `con`, `nit` (passes of the network) and
            `crossover_nit` (always 0). `ineqlin`, `eqlin`, `lower` and `upper` each have a `residual` and
            `marginals`. Marginals are zero if any variable is discrete, NaN if they are not known, and `None`
            without a point.

    Raises:
        InputError: If an argument is invalid. It is a `ValueError`.
        NotImplementedError: If a callback is given.
    """
    if str(method).lower() not in _METHODS:
        raise InputError(f"Unknown solver {method!r}")
    if callback is not None:
        raise NotImplementedError("As with SciPy's HiGHS methods there is no callback; voltbound.solve takes one")
    if x0 is not None:
        warnings.warn("x0 is ignored", OptimizeWarning, stacklevel=2)
    cost = _vector("c", c)
    (A_ub, b_ub), (A_eq, b_eq) = _rows("ub", A_ub, b_ub, len(cost)), _rows("eq", A_eq, b_eq, len(cost))
    limits = np.concatenate([np.full(len(b_ub), -np.inf), b_eq]), np.concatenate([b_ub, b_eq])
    box = _box(bounds, len(cost))
    result = _solve(
        cost,
        sparse.vstack([A_ub, A_eq]),
        limits=limits,
        box=box,
        integrality=integrality,
        options=options,
        engine=engine,
        warning=OptimizeWarning,
    )
    found = _outcome(result)
    found.update(nit=result.passes, crossover_nit=0, slack=None, con=None)
    residuals = marginals = (None,) * 4
    if found.x is not None:
        found.update(slack=b_ub - A_ub @ found.x, con=b_eq - A_eq @ found.x)
        residuals = found.slack, found.con, found.x - box[0], box[1] - found.x
        marginals = _marginals(
            result,
            inequalities=len(b_ub),
            equalities=len(b_eq),
            variables=len(cost),
            discrete=bool(np.any(integrality)),
        )
    for name, residual, marginal in zip(("ineqlin", "eqlin", "lower", "upper"), residuals, marginals, strict=True):
        found[name] = OptimizeResult(residual=residual, marginals=marginal)
    return found


def milp(
    c: Any,
    *,
    integrality: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    options: Mapping[str, Any] | None = None,
    engine: Any = "auto",
) -> OptimizeResult:
    """Minimise `c @ x` subject to linear constraints, bounds and integrality.

    Args:
        c: The cost of each variable, as a dense one-dimensional array.
        integrality: One code, or one for each variable: 0 for continuous (the default), 1 for integer, 2 for
            semicontinuous and 3 for semi-integer.
        bounds: A `Bounds`, or a tuple of its arguments. The default is `x >= 0`.
        constraints: A `LinearConstraint`, a tuple `(A, lb, ub)`, or a sequence of either.
        options: As for `linprog`, except that an unknown one gives a `RuntimeWarning`.
        engine: As for `voltbound.solve`.

    Returns:
        A result with `x`, `fun`, `status`, `success`, `message`, `mip_node_count`, `mip_dual_bound` and `mip_gap`.
            The status is 0 for optimal, 1 if a time or node limit was reached, 2 for infeasible, 3 for unbounded,
            and 4 if a relaxation did not settle well enough for a proof. Without a point, `x`, `fun` and the `mip_`
            fields are `None`.

    Raises:
        InputError: If an argument is invalid. It is a `ValueError`.
    """
    if sparse.issparse(c) or np.ndim(c) > 1:
        raise InputError("c must be a dense, one-dimensional array")
    cost, parts = _vector("c", c), _constraints(constraints)
    try:
        given = Bounds(0, np.inf) if bounds is None else bounds if isinstance(bounds, Bounds) else Bounds(*bounds)
    except TypeError:
        raise InputError("bounds must be convertible into a scipy.optimize.Bounds") from None
    matrix = sparse.vstack([sparse.csr_array((0, len(cost))), *(as_matrix("A", part.A, len(cost)) for part in parts)])
    limits = np.hstack([np.zeros((2, 0)), *([part.lb, part.ub] for part in parts)])
    box = _box(given, len(cost))
    result = _solve(
        cost,
        matrix,
        limits=tuple(limits),
        box=box,
        integrality=integrality,
        options=options,
        engine=engine,
        warning=RuntimeWarning,
    )
    return _outcome(result)


def _solve(
    cost: Floats,
    matrix: Matrix,
    *,
    limits: tuple[Floats, ...],
    box: Floats,
    integrality: Any,
    options: Mapping[str, Any] | None,
    engine: Any,
    warning: type[Warning],
) -> Result:
    """Solve with the rows between `limits` and the variables in `box`. Unknown options give this kind of `warning`."""
    codes = as_numbers("integrality", 0 if integrality is None else integrality)
    if codes.shape not in ((), (1,), cost.shape) or not np.isin(codes, _INTEGRALITY_CODES).all():
        raise InputError("integrality must hold integers from 0 to 3: one, or one for each variable")
    codes, options = np.broadcast_to(codes, cost.shape), dict(options or {})
    semi = codes >= 2
    values = {j: Domain.semicontinuous(box[0, j], box[1, j], False).pieces for j in np.flatnonzero(semi).tolist()}
    lower, upper = np.where(semi, [[-np.inf], [np.inf]], box)
    problem = Problem.from_arrays(cost, matrix, *limits, lower=lower, upper=upper, integer=codes % 2, values=values)
    if ignored := sorted(options.keys() - _FLAGS.keys() - {"disp"}):
        warnings.warn(f"These options are ignored: {', '.join(ignored)}", warning, stacklevel=3)
    flags = {_FLAGS[name]: value for name, value in options.items() if name in _FLAGS and value is not None}
    result = solve(problem, engine=engine, **flags)
    if options.get("disp"):
        print(result)
    return result


def _outcome(result: Result) -> OptimizeResult:
    status = _STATUS_CODES.get(result.status, _LIMIT_REACHED)
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    x = None if result.x is None or result.objective is None else np.array(list(result.x.values()))
    tree = (None,) * 3 if x is None else (result.nodes, result.bound, result.gap)
    return OptimizeResult(
        dict(zip(("mip_node_count", "mip_dual_bound", "mip_gap"), tree, strict=True)),
        x=x,
        fun=result.objective,
        status=status,
        success=status == 0,
        message=f"{_MESSAGES[status]} (voltbound, on {result.engine})",
    )


def _marginals(result: Result, *, inequalities: int, equalities: int, variables: int, discrete: bool) -> Any:
    """The marginals of ineqlin, eqlin, lower and upper: zero for a discrete problem, as in SciPy, NaN if unknown."""
    rows, reduced = (np.full(size, 0.0 if discrete else np.nan) for size in (inequalities + equalities, variables))
    if result.duals is not None and result.reduced_costs is not None and not discrete:
        rows, reduced = np.array(list(result.duals.values())), np.array(list(result.reduced_costs.values()))
    return np.minimum(rows[:inequalities], 0.0), rows[inequalities:], np.maximum(reduced, 0.0), np.minimum(reduced, 0.0)


def _vector(name: str, value: Any, may_be_empty: bool = False) -> Floats:
    vector = np.atleast_1d(as_numbers(name, value).squeeze())
    if vector.ndim != 1 or not (len(vector) or may_be_empty) or not np.isfinite(vector).all():
        raise InputError(f"{name} must be a one-dimensional array of finite numbers")
    return vector


def _rows(kind: str, matrix: Any, sides: Any, count: int) -> tuple[Matrix, Floats]:
    if matrix is not None and np.ndim(matrix) != 2:
        raise InputError(f"A_{kind} must have exactly two dimensions")
    matrix = sparse.csr_array((0, count)) if matrix is None else as_matrix(f"A_{kind}", matrix, count)
    sides = _vector(f"b_{kind}", () if sides is None else sides, may_be_empty=True)
    if len(sides) != matrix.shape[0]:
        raise InputError(
            f"b_{kind} must have {matrix.shape[0]} values, one for each row of A_{kind}; found {len(sides)}"
        )
    return matrix, sides


def _box(bounds: Any, count: int) -> Floats:
    """The variables' bounds as an array of two rows, the lower and the upper."""
    try:
        given = np.transpose([bounds.lb, bounds.ub]) if isinstance(bounds, Bounds) else bounds
        pairs = np.array(() if given is None else given, dtype=float)  # None becomes NaN
    except (TypeError, ValueError):
        raise InputError("bounds must be one pair (min, max), or one for each variable") from None
    if pairs.size == 0:
        pairs = np.array([0, np.inf])
    if pairs.shape not in ((2,), (1, 2), (2, 1), (count, 2)):
        raise InputError(f"bounds must be one pair (min, max), or {count} of them; found the shape {pairs.shape}")
    box = np.broadcast_to(pairs.reshape(-1, 2), (count, 2)).T
    return np.where(np.isnan(box), [[-np.inf], [np.inf]], box)


def _constraints(constraints: Any) -> list[LinearConstraint]:
    """As in SciPy, three items are first tried as the (A, lb, ub) of one constraint."""
    if constraints is None or isinstance(constraints, LinearConstraint):
        return [] if constraints is None else [constraints]
    try:
        if len(constraints := list(constraints)) == 3 and not any(isinstance(c, LinearConstraint) for c in constraints):
            try:
                return [LinearConstraint(*constraints)]
            except (TypeError, ValueError):  # then it is three constraints
                pass
        return [part if isinstance(part, LinearConstraint) else LinearConstraint(*part) for part in constraints]
    except TypeError:
        raise InputError("each constraint must be convertible into a scipy.optimize.LinearConstraint") from None
