"""A solver for PuLP: `problem.solve(Voltbound(engine="ode"))`."""

import copy
import math
from typing import Any

from voltbound.digital.model.builder import Builder
from voltbound.digital.model.domain import Domain
from voltbound.formats.logic import Logic, SetDeclaration
from voltbound.models.problem import Problem, problem_of
from voltbound.parsing.words import unused
from voltbound.results.solve import Result
from voltbound.solver.api import solve
from voltbound.solver.vertex import at_vertex

try:
    import pulp
    from pulp import LpSolver
except ImportError as error:
    raise ImportError('voltbound.pulp needs PuLP; in a clone of voltbound, run: pip install ".[pulp]"') from error

__all__ = ["Voltbound"]

_KEYWORDS = {"gapRel": "gap", "gapAbs": "abs_gap", "threads": "jobs", "maxNodes": "node_limit"}
_PULPS_OWN = ("warmStart", "logPath", "keepFiles")
_PROVEN = {"optimal": "Optimal", "infeasible": "Infeasible", "unbounded": "Unbounded"}
_STOPS = {
    "time_limit": "TimeLimit",
    "node_limit": "NodeLimit",
    "pass_limit": "Interrupted",
    "interrupted": "Interrupted",
}


class Voltbound(LpSolver):
    """A PuLP solver, for its versions 3 and 4. Pass an instance to `LpProblem.solve`.

    Only a proven optimum gets the status `Optimal`. The best point of a solve that stopped early is still assigned.

    Args:
        mip: Whether integer variables stay so.
        msg: Whether to print the result.
        timeLimit: The most seconds to spend.
        **options: Keywords of `voltbound.solve`, such as `engine`, or PuLP's `gapRel`, `gapAbs`, `threads`, `maxNodes`
            and `warmStart`.

    Attributes:
        result: The `voltbound.Result` of the last solve.
    """

    name = "Voltbound"

    def __init__(self, mip: bool = True, msg: bool = True, timeLimit: float | None = None, **options: Any) -> None:
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, **options)
        self.result: Result | None = None

    def available(self) -> bool:
        """Say whether the solver can run.

        Returns:
            True, since voltbound is already imported.
        """
        return True

    def copy(self) -> "Voltbound":
        """Copy the solver.

        Returns:
            A solver with the same options.
        """
        return copy.copy(self)

    def actualSolve(self, lp: Any, **options: Any) -> Any:
        """Solve for PuLP, and assign the values, slacks and any duals and reduced costs.

        Args:
            lp: The `LpProblem`.
            **options: Further options, as for the constructor.

        Returns:
            PuLP's status, or from its version 4 on, its statistics.

        Raises:
            InputError: If the data or the value of an option is invalid.
        """
        began = pulp.apis.core.clocks() if hasattr(self, "buildStats") else None
        rows = lp.constraints() if callable(lp.constraints) else lp.constraints.values()
        variables, rows, options = lp.variables(), list(rows), self.optionsDict | options
        flags = {_KEYWORDS.get(key, key): value for key, value in options.items() if key not in _PULPS_OWN}
        flags.setdefault("time_limit", self.timeLimit)
        if options.get("warmStart"):
            flags["start"] = {variable.name: variable.varValue or 0.0 for variable in variables}
        problem = self._problem(lp, variables, rows)
        self.result = result = at_vertex(problem, solve(problem, **flags), flags)
        if self.msg:
            print(result)
        if found := result.x is not None and result.objective is not None:
            _assign(result, variables, rows)
        status = _PROVEN.get(result.status, "NotSolved")
        if began:
            status = _PROVEN.get(result.status) or _STOPS.get(result.stop, "NumericalError")
            return self.buildStats(lp, pulp.LpSolveStatus[status], found, start=began, best_bound=result.bound)
        unproven = pulp.LpSolutionIntegerFeasible if found and not result.proven else None
        lp.assignStatus(getattr(pulp, f"LpStatus{status}"), unproven)
        return lp.status

    def _problem(self, lp: Any, variables: list[Any], rows: list[Any]) -> Problem:
        builder = Builder(maximize=lp.sense == pulp.LpMaximize)
        for variable in variables:
            integer = self.mip and variable.cat == pulp.LpInteger
            builder.add_variable(variable.name, Domain.of(*_limits(variable.lowBound, variable.upBound), integer))

        def terms(expression: Any) -> dict[tuple[int, ...], float]:
            return {(builder.columns[variable.name],): float(value) for variable, value in expression.items()}

        builder.objective = terms(lp.objective) | {(): float(lp.objective.constant)}
        for number, row in enumerate(rows, 1):
            name = unused(row.name or f"_C{number}", builder.rows)
            builder.add_row(name, terms(row), *_limits(row.getLb(), row.getUb()))
        logic = Logic()
        groups = lp._sos_dicts_for_xpress() if hasattr(lp, "has_sos") else (lp.sos1, lp.sos2)
        for order, group in enumerate(groups if self.mip else (), 1):
            for members in group.values():
                logic.sets.append(SetDeclaration(None, order, 0, [(j, w) for (j,), w in terms(members).items()]))
        logic.add_to(builder)
        return problem_of(builder.model())


def _limits(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _assign(result: Result, variables: list[Any], rows: list[Any]) -> None:
    assert result.x is not None
    for variable in variables:
        variable.varValue = result.x[variable.name]
        if result.reduced_costs:
            variable.dj = result.reduced_costs[variable.name]
    for row in rows:
        row.slack = 0.0 - row.value()
    for row, dual in zip(rows, (result.duals or {}).values(), strict=False):
        row.pi = dual
