"""The two functions, with SciPy's signatures."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from voltbound.results.solve import Result
from voltbound.scipy.arrays import Arrays, linprog_arrays, milp_arrays
from voltbound.scipy.options import Choices, checked_method, choices_of
from voltbound.scipy.outcome import linprog_outcome, milp_outcome
from voltbound.solver.api import solve_like_scipy
from voltbound.solver.vertex import at_vertex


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
        method: Any of SciPy's names. None changes the algorithm, but as in SciPy only `highs` takes `integrality`.
        callback: Must be `None`, as with SciPy's HiGHS methods.
        options: SciPy's `time_limit`, `presolve`, `disp`, `mip_rel_gap`, `node_limit` or `mip_max_nodes`, and
            `maxiter`, which limits the passes for a continuous problem; and voltbound's `hardware`, `seed` and
            `network`. HiGHS's tolerances and edge weights have no effect. Any other option, or a bad value of one
            of SciPy's, is ignored with an `OptimizeWarning`.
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
        InputError: If an argument is invalid. It is a `ValueError`, and also a `TypeError` if the argument is no
            array of numbers.
        NotImplementedError: If a callback is given.
    """
    method = checked_method(method)
    if callback is not None:
        raise NotImplementedError("As with SciPy's HiGHS methods there is no callback; voltbound.solve takes one")
    if x0 is not None:
        warnings.warn("x0 is ignored", OptimizeWarning, stacklevel=2)
    if method != "highs" and np.any(integrality):
        message = "Only `method='highs'` supports integer constraints. Ignoring `integrality`."
        warnings.warn(message, OptimizeWarning, stacklevel=2)
        integrality = None
    arrays = linprog_arrays(c, A_ub, b_ub, A_eq, b_eq, bounds, integrality)
    choices = choices_of(options, engine, for_linprog=True)
    if arrays.integrality.any():  # SciPy's `maxiter` does not limit a search either
        choices = choices._replace(pass_limit=None)
    return linprog_outcome(_solve(arrays, choices), arrays)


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
        options: As for `linprog`, but without `maxiter` and HiGHS's own. An unknown one gives a `RuntimeWarning`.
        engine: As for `voltbound.solve`.

    Returns:
        A result with `x`, `fun`, `status`, `success`, `message`, `mip_node_count`, `mip_dual_bound` and `mip_gap`.
            The status is 0 for optimal, 1 if a limit was reached, 2 for infeasible, 3 for unbounded,
            and 4 if a relaxation did not settle well enough for a proof. Without a point, `x`, `fun` and the `mip_`
            fields are `None`.

    Raises:
        InputError: If an argument is invalid. It is a `ValueError`.
    """
    arrays = milp_arrays(c, integrality, bounds, constraints)
    return milp_outcome(_solve(arrays, choices_of(options, engine, for_linprog=False)))


def _solve(arrays: Arrays, choices: Choices) -> Result:
    problem = arrays.problem()
    result = at_vertex(problem, solve_like_scipy(problem, choices.flags, choices.pass_limit), choices.flags)
    if choices.display:
        print(result)
    return result
