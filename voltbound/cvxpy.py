"""A solver for CVXPY: `problem.solve(solver=Voltbound(), engine="ode")`. See docs/adapters.md."""

from typing import Any

import numpy as np
from scipy import sparse

from voltbound.models.problem import Problem
from voltbound.results.solve import Result
from voltbound.solver.api import solve

try:
    from cvxpy import settings
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import utilities
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
except ImportError as error:
    raise ImportError('voltbound.cvxpy needs CVXPY; in a clone of voltbound, run: pip install ".[cvxpy]"') from error

__all__ = ["Voltbound"]

_WITH_A_POINT = {
    "optimal": settings.OPTIMAL,
    "feasible": settings.USER_LIMIT,
    "inaccurate": settings.OPTIMAL_INACCURATE,
}
_WITHOUT = {"infeasible": settings.INFEASIBLE, "unbounded": settings.UNBOUNDED}
_CVXPYS_OWN = ("use_quad_obj",)


class Voltbound(QpSolver):
    """Takes LPs, convex QPs and their mixed-integer forms. Further keywords of `solve` go to `voltbound.solve`."""

    MIP_CAPABLE = True
    BOUNDED_VARIABLES = True

    def name(self) -> str:
        return "VOLTBOUND"

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return "@misc{voltbound, title = {voltbound: a hybrid analog-digital optimisation solver}}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> Result:
        count, booleans = data["n_var"], data[settings.BOOL_IDX]
        lower, upper = (
            np.full(count, missing) if data.get(key) is None else np.array(data[key], dtype=float)
            for key, missing in ((settings.LOWER_BOUNDS, -np.inf), (settings.UPPER_BOUNDS, np.inf))
        )
        lower[booleans], upper[booleans] = np.maximum(lower[booleans], 0), np.minimum(upper[booleans], 1)
        equal, capped, quadratic = data[settings.B], data[settings.G], data[settings.P]
        problem = Problem.from_arrays(
            data[settings.Q],
            sparse.vstack([data[settings.A], data[settings.F]]),
            np.concatenate([equal, np.full(len(capped), -np.inf)]),
            np.concatenate([equal, capped]),
            Q=(quadratic + quadratic.T) / 2,
            lower=lower,
            upper=upper,
            integer=np.isin(np.arange(count), [*booleans, *data[settings.INT_IDX]]),
            constant=data["voltbound_offset"],
        )
        result = solve(problem, **{name: value for name, value in solver_opts.items() if name not in _CVXPYS_OWN})
        if verbose:
            print(result)
        return result

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """The constant goes along, since the gap is a share of the whole objective."""
        data, inverse = super().apply(problem)
        return data | {"voltbound_offset": float(np.sum(inverse[settings.OFFSET]))}, inverse

    def invert(self, solution: Result, inverse_data: Any) -> Any:
        facts = {settings.SOLVE_TIME: solution.seconds, settings.NUM_ITERS: solution.passes}
        facts |= {settings.EXTRA_STATS: solution}
        if solution.status not in _WITH_A_POINT or solution.x is None:
            return failure_solution(_WITHOUT.get(solution.status, settings.SOLVER_ERROR), facts)
        primal, duals = {inverse_data[self.VAR_ID]: np.array(list(solution.x.values()))}, None
        if solution.duals is not None and not inverse_data[self.IS_MIP]:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            y = 0.0 - np.array(list(solution.duals.values()))
            duals = utilities.get_dual_values(y, utilities.extract_dual_value, constraints)
        return Solution(_WITH_A_POINT[solution.status], solution.objective, primal, duals, facts)
