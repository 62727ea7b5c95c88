"""A solver for CVXPY: `problem.solve(solver=Voltbound(), engine="ode")`."""

from functools import reduce
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from voltbound.digital.model.expression import Constraint, Expression, Variable
from voltbound.models import functions
from voltbound.models.from_arrays import collect_arrays
from voltbound.models.from_expressions import add_constraint
from voltbound.models.problem import Problem, model_of, problem_of
from voltbound.numerics.arrays import Floats
from voltbound.results.solve import Result
from voltbound.solver.api import solve
from voltbound.solver.farkas import farkas_ray
from voltbound.solver.vertex import at_vertex

try:
    from cvxpy import settings
    from cvxpy.constraints import SOC, ExpCone, NonNeg, PowCone3D, PowConeND, Zero
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import utilities
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
except ImportError as error:
    raise ImportError('voltbound.cvxpy needs CVXPY; in a clone of voltbound, run: pip install ".[cvxpy]"') from error

__all__ = ["Voltbound"]

_STATUS_WITH_POINT = {
    "optimal": settings.OPTIMAL,
    "feasible": settings.USER_LIMIT,
    "inaccurate": settings.OPTIMAL_INACCURATE,
}
_STATUS_WITHOUT_POINT = {"infeasible": settings.INFEASIBLE, "unbounded": settings.UNBOUNDED}
_OFFSET, _DISCRETE = "voltbound_offset", "voltbound_discrete"
_CVXPYS_OWN = ("use_quad_obj",)  # options that CVXPY passes on, although they are meant for itself


class _Answer(NamedTuple):
    result: Result
    x: Floats | None
    multipliers: Floats | None  # of the rows, in CVXPY's signs: the duals of an optimum, or a Farkas ray


class _Cone(NamedTuple):
    kind: str
    first: int  # among the members of all cones
    size: int
    weights: list[float]  # of a power cone

    @property
    def nonnegative(self) -> range:
        """The members that the cone keeps at 0 or more, and that may be the argument of a root or a logarithm."""
        return (
            range(self.first + 1, self.first + 3)
            if self.kind == "exp"
            else range(self.first, self.first + len(self.weights))
        )


class Voltbound(ConicSolver):
    """A CVXPY solver for LPs, convex QPs, and second-order, exponential and power cones, with integers or without.

    Pass an instance as `solver` to `cvxpy.Problem.solve`, whose further keywords go to `voltbound.solve`. Afterwards
    `problem.solver_stats.extra_stats` holds the `voltbound.Result`. The methods are for CVXPY to call.

    Args:
        **options: Keywords for `voltbound.solve`, such as `engine`. They also serve under `qcp=True`, where CVXPY
            passes none on. Those of `cvxpy.Problem.solve` take precedence.

    Attributes:
        MIP_CAPABLE: Tells CVXPY that integer and Boolean variables are accepted.
        BOUNDED_VARIABLES: Tells CVXPY to pass the bounds of variables as bounds, not as constraints.
        SUPPORTED_CONSTRAINTS: The cones that it takes.
        MI_SUPPORTED_CONSTRAINTS: The same, for a mixed-integer problem.
        EXP_CONE_ORDER: The order of an exponential cone's members.
    """

    MIP_CAPABLE = True
    BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = [Zero, NonNeg, SOC, ExpCone, PowCone3D, PowConeND]  # noqa: RUF012
    EXP_CONE_ORDER = [0, 1, 2]  # noqa: RUF012

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = options

    def supports_quad_obj(self) -> bool:
        """Ask CVXPY to leave a quadratic objective as it is.

        Returns:
            True.
        """
        return True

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
        problem = _problem(data)
        flags = {name: value for name, value in (self._options | solver_opts).items() if name not in _CVXPYS_OWN}
        result = at_vertex(problem, solve(problem, **flags), flags)
        multipliers = (
            None if result.duals is None else 0.0 - np.array(list(result.duals.values()))[: len(data[settings.B])]
        )
        if result.status == "infeasible" and not (data[_DISCRETE] or model_of(problem).equivalent().nonlinear):
            multipliers, result = farkas_ray(problem, result, flags)
        if verbose:
            print(result)
        return _Answer(
            result, None if result.x is None else _point(data, np.array(list(result.x.values()))), multipliers
        )

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Put a problem in matrix form, and keep the objective's constant, on which the relative gap depends.

        Args:
            problem: The problem, as CVXPY has reduced it to a cone program.

        Returns:
            The data for `solve_via_data`, and the inverse data for `invert`.
        """
        data, inverse = super().apply(problem)
        booleans, integers = (
            [int(place[0]) for place in found] for found in (problem.x.boolean_idx, problem.x.integer_idx)
        )
        own = {_OFFSET: float(np.sum(inverse[settings.OFFSET])), _DISCRETE: booleans + integers}
        own |= {"n_var": problem.x.size, "n_eq": data[self.DIMS].zero, "n_ineq": data[self.DIMS].nonneg}  # as for a QP
        return data | own | {settings.BOOL_IDX: booleans}, inverse | {
            _DISCRETE: bool(booleans + integers),
        }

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
        (result, x, multipliers), duals = solution, {}
        stats = {settings.SOLVE_TIME: result.seconds, settings.NUM_ITERS: result.passes, settings.EXTRA_STATS: result}
        if multipliers is not None and not inverse_data[_DISCRETE]:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = utilities.get_dual_values(multipliers, utilities.extract_dual_value, constraints)
        if result.status not in _STATUS_WITH_POINT or x is None:
            failure = failure_solution(_STATUS_WITHOUT_POINT.get(result.status, settings.SOLVER_ERROR), stats)
            failure.dual_vars = duals  # older versions of CVXPY take no argument for these
            return failure
        primal = {inverse_data[self.VAR_ID]: x}
        return Solution(_STATUS_WITH_POINT[result.status], result.objective, primal, duals, stats)


def _problem(data: dict[str, Any]) -> Problem:
    """The rows are Ax + s = b. Each member of s in a cone gets a variable, so that its row has the cone's dual."""
    matrix, limits, cones = sparse.csr_array(data[settings.A]), data[settings.B], data[ConicSolver.DIMS]
    count, linear, booleans = matrix.shape[1], cones.zero + cones.nonneg, data[settings.BOOL_IDX]
    slacks = len(limits) - linear
    lower, upper = np.full(count + slacks, -np.inf), np.full(count + slacks, np.inf)
    for side, key in ((lower, settings.LOWER_BOUNDS), (upper, settings.UPPER_BOUNDS)):
        if data.get(key) is not None:
            side[:count] = data[key]
    lower[booleans], upper[booleans] = np.maximum(lower[booleans], 0), np.minimum(upper[booleans], 1)
    shapes = _cone_shapes(cones)
    for cone in shapes:
        lower[[count + member for member in cone.nonnegative]] = 0.0
    quadratic = sparse.csr_array(data.get(settings.P, (count, count)))
    builder = collect_arrays(
        np.append(data[settings.C], np.zeros(slacks)),
        sparse.hstack([matrix, sparse.eye_array(len(limits), slacks, k=-linear)]) if slacks else matrix,
        row_lower=np.where(np.isin(np.arange(len(limits)), range(cones.zero, linear)), -np.inf, limits),
        row_upper=limits,
        lower=lower,
        upper=upper,
        maximize=False,
        q=sparse.block_diag([(quadratic + quadratic.T) / 2, sparse.csr_array((slacks, slacks))]),
        integer=np.isin(np.arange(count + slacks), data[_DISCRETE]),
        constant=data[_OFFSET],
    )
    members, constraints = [Variable(name) for name in list(builder.columns)[count:]], list[Constraint]()
    values = [None if matrix.indptr[i + 1] > matrix.indptr[i] else float(limits[i]) for i in range(linear, len(limits))]
    for kind, first, size, weights in shapes:
        own = members[first : first + size]
        if kind == "soc":
            constraints.append(functions.norm(own[1:]) <= own[0] if size > 1 else own[0] >= 0)
        elif kind == "exp":
            constraints.append(_exponential(own, values[first : first + size]))
        else:
            constraints.append(_power(own, values[first : first + size], weights))
    for k, constraint in enumerate(constraints):
        add_constraint(builder, f"cone{k}", constraint)
    return problem_of(builder.model())


def _point(data: dict[str, Any], values: Floats) -> Floats:
    """CVXPY's variables. One that alone makes up a member of a cone gets that member's value, which is in the cone.

    CVXPY computes the objective anew, and a probability of -1e-12 would make that infinite.
    """
    matrix, cones = sparse.csr_array(data[settings.A]), data[ConicSolver.DIMS]
    x, members = values[: matrix.shape[1]], values[matrix.shape[1] :]
    for member in (member for cone in _cone_shapes(cones) for member in cone.nonnegative):
        row = cones.zero + cones.nonneg + member
        first, end = matrix.indptr[row : row + 2]
        if end == first + 1 and abs(matrix.data[first]) >= 1 and matrix.indices[first] not in data[_DISCRETE]:
            x[matrix.indices[first]] = (data[settings.B][row] - members[member]) / matrix.data[first] + 0.0
    return x


def _cone_shapes(cones: Any) -> list[_Cone]:
    """The cones after the linear rows, in CVXPY's order."""
    weights = [[a, 1 - a] for a in cones.p3d] + [list(alpha) for alpha in getattr(cones, "pnd", ())]
    kinds: list[tuple[str, int, list[float]]] = [("soc", size, []) for size in cones.soc]
    kinds += [("exp", 3, [])] * cones.exp
    kinds += [("power", len(alpha) + 1, alpha) for alpha in weights]
    starts = accumulate((size for _, size, _ in kinds), initial=0)
    return [_Cone(kind, first, size, alpha) for (kind, size, alpha), first in zip(kinds, starts, strict=False)]


def _exponential(members: list[Variable], constants: list[float | None]) -> Constraint:
    """The cone y exp(x / y) <= z. If y or z is a constant, it needs only a function of one variable."""
    x, y, z = members
    if (scale := constants[1]) and scale > 0:
        return Constraint(scale * functions.exp(x / scale) - z, -np.inf, 0.0)
    return Constraint(
        x + Expression("rel_entr", y, level if (level := constants[2]) and level > 0 else z), -np.inf, 0.0
    )


def _power(members: list[Variable], constants: list[float | None], weights: list[float]) -> Constraint:
    """The cone in which the last member is at most the weighted geometric mean of the others, in size."""
    bases = [member if value is None or value < 0 else value for member, value in zip(members, constants, strict=True)]
    mean = reduce(mul, (base ** float(weight) for base, weight in zip(bases, weights, strict=False)))
    return Constraint(abs(members[-1]) - mean, -np.inf, 0.0)
