"""A solver for CVXPY: `problem.solve(solver=Voltbound(), engine="ode")`."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats
from voltbound.models.problem import Problem
from voltbound.results.solve import Result
from voltbound.solver.api import solve
from voltbound.solver.farkas import farkas_ray
from voltbound.solver.vertex import at_vertex

try:
    from cvxpy import settings
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import utilities
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
except ImportError as error:
    raise ImportError('voltbound.cvxpy needs CVXPY; in a clone of voltbound, run: pip install ".[cvxpy]"') from error

__all__ = ["Voltbound"]

_STATUS_WITH_POINT = {
    "optimal": settings.OPTIMAL,
    "feasible": settings.USER_LIMIT,
    "inaccurate": settings.OPTIMAL_INACCURATE,
}
_STATUS_WITHOUT_POINT = {"infeasible": settings.INFEASIBLE, "unbounded": settings.UNBOUNDED}
_CVXPYS_OWN = ("use_quad_obj",)  # options that CVXPY passes on, although they are meant for itself


class _Answer(NamedTuple):
    result: Result
    multipliers: Floats | None  # of the rows, in CVXPY's signs: the duals of an optimum, or a Farkas ray


class Voltbound(QpSolver):
    """A CVXPY solver for LPs, convex QPs and their mixed-integer forms.

    Pass an instance as `solver` to `cvxpy.Problem.solve`, whose further keywords go to `voltbound.solve`. Afterwards
    `problem.solver_stats.extra_stats` holds the `voltbound.Result`. The methods are for CVXPY to call.

    Attributes:
        MIP_CAPABLE: Tells CVXPY that integer and Boolean variables are accepted.
        BOUNDED_VARIABLES: Tells CVXPY to pass the bounds of variables as bounds, not as constraints.
    """

    MIP_CAPABLE = True
    BOUNDED_VARIABLES = True

    def name(self) -> str:
        """Name the solver.

        Returns:
            The name under which CVXPY reports it.
        """
        return "VOLTBOUND"

    def import_solver(self) -> None:
        """Do nothing, since voltbound is already imported."""

    def cite(self, data: Any) -> str:
        """Cite the solver.

        Args:
            data: The problem data, which is ignored.

        Returns:
            A BibTeX entry.
        """
        return "@misc{voltbound, title = {voltbound: a hybrid analog-digital optimisation solver}}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> _Answer:
        """Solve the problem that `apply` has put in matrix form.

        Args:
            data: The problem data from `apply`.
            warm_start: Ignored.
            verbose: Whether to print the result.
            solver_opts: Keywords for `voltbound.solve`.
            solver_cache: Ignored.

        Returns:
            voltbound's own result and the constraints' multipliers, for `invert`.

        Raises:
            InputError: If the data or the value of an option is invalid.
        """
        count, booleans = data["n_var"], data[settings.BOOL_IDX]
        lower, upper = (
            np.full(count, missing) if data.get(key) is None else np.array(data[key], dtype=float)
            for key, missing in ((settings.LOWER_BOUNDS, -np.inf), (settings.UPPER_BOUNDS, np.inf))
        )
        lower[booleans], upper[booleans] = np.maximum(lower[booleans], 0), np.minimum(upper[booleans], 1)
        equal, at_most, quadratic = data[settings.B], data[settings.G], data[settings.P]
        problem = Problem.from_arrays(
            data[settings.Q],
            sparse.vstack([data[settings.A], data[settings.F]]),
            np.concatenate([equal, np.full(len(at_most), -np.inf)]),
            np.concatenate([equal, at_most]),
            Q=(quadratic + quadratic.T) / 2,
            lower=lower,
            upper=upper,
            integer=np.isin(np.arange(count), [*booleans, *data[settings.INT_IDX]]),
            constant=data["voltbound_offset"],
        )
        flags = {name: value for name, value in solver_opts.items() if name not in _CVXPYS_OWN}
        result = at_vertex(problem, solve(problem, **flags), flags)
        multipliers = None if result.duals is None else 0.0 - np.array(list(result.duals.values()))
        if result.status == "infeasible" and not (len(booleans) or len(data[settings.INT_IDX])):
            multipliers, result = farkas_ray(problem, result, flags)
        if verbose:
            print(result)
        return _Answer(result, multipliers)

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Put a problem in matrix form, and keep the objective's constant, on which the relative gap depends.

        Args:
            problem: The problem, as CVXPY has reduced it to a QP.

        Returns:
            The data for `solve_via_data`, and the inverse data for `invert`.
        """
        data, inverse = super().apply(problem)
        return data | {"voltbound_offset": float(np.sum(inverse[settings.OFFSET]))}, inverse

    def invert(self, solution: _Answer, inverse_data: Any) -> Any:
        """Translate voltbound's result for CVXPY.

        `optimal`, `infeasible` and `unbounded` keep their names. `feasible` becomes `user_limit`, and `inaccurate`
        with a point becomes `optimal_inaccurate`. Anything else is `solver_error`, for which CVXPY raises
        `SolverError`.

        Args:
            solution: The result of `solve_via_data`.
            inverse_data: The inverse data from `apply`.

        Returns:
            A CVXPY `Solution`, with duals if the problem is continuous and they are known. Those of an infeasible
                problem are a Farkas ray.
        """
        (result, multipliers), duals = solution, {}
        stats = {settings.SOLVE_TIME: result.seconds, settings.NUM_ITERS: result.passes, settings.EXTRA_STATS: result}
        if multipliers is not None and not inverse_data[self.IS_MIP]:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = utilities.get_dual_values(multipliers, utilities.extract_dual_value, constraints)
        if result.status not in _STATUS_WITH_POINT or result.x is None:
            failure = failure_solution(_STATUS_WITHOUT_POINT.get(result.status, settings.SOLVER_ERROR), stats)
            failure.dual_vars = duals  # older versions of CVXPY take no argument for these
            return failure
        primal = {inverse_data[self.VAR_ID]: np.array(list(result.x.values()))}
        return Solution(_STATUS_WITH_POINT[result.status], result.objective, primal, duals, stats)
