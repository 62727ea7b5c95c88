"""Put a result into SciPy's form."""

import numpy as np
from scipy.optimize import OptimizeResult

from voltbound.numerics.arrays import Floats
from voltbound.results.solve import Result
from voltbound.scipy.arrays import Arrays

# For each end of a solve: SciPy's status, its message, and the code of HiGHS that SciPy appends to that message.
# Programs read that code, as the status alone does not tell the limits apart.
_ENDS = {
    "optimal": (0, "Optimization terminated successfully.", 7),
    "time_limit": (1, "Time limit reached.", 13),
    "iteration_limit": (1, "Iteration limit reached.", 14),
    "infeasible": (2, "The problem is infeasible.", 8),
    "unbounded": (3, "The problem is unbounded.", 10),
    "stalled": (4, "A relaxation did not settle well enough for a proof.", 15),
}


def milp_outcome(result: Result) -> OptimizeResult:
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    end: str = result.status if result.proven else result.stop
    if end in ("node_limit", "pass_limit"):
        end = "iteration_limit"
    status, message, code = _ENDS[end]
    x = None if result.x is None or result.objective is None else np.array(list(result.x.values()))
    tree = (None,) * 3 if x is None else (result.nodes, result.bound, result.gap)
    work = ", ".join(f"{name} {count}" for name, count in result.relaxations.items())
    return OptimizeResult(
        dict(zip(("mip_node_count", "mip_dual_bound", "mip_gap"), tree, strict=True)),
        x=x,
        fun=result.objective,
        status=status,
        success=status == 0,
        message=f"{message} (HiGHS Status {code}: matched by voltbound, on {result.engine}; relaxations: {work})",
    )


def linprog_outcome(result: Result, arrays: Arrays) -> OptimizeResult:
    found = milp_outcome(result)
    found.update(nit=result.passes, crossover_nit=0, slack=None, con=None)
    residuals: tuple[Floats | None, ...] = (None,) * 4
    marginals = residuals
    if found.x is not None:
        inequalities = int(np.isinf(arrays.limits[0]).sum())
        found.slack, found.con = np.split(arrays.limits[1] - arrays.matrix @ found.x, [inequalities])
        residuals = found.slack, found.con, found.x - arrays.box[0], arrays.box[1] - found.x
        marginals = _marginals(result, arrays, inequalities)
    for name, residual, marginal in zip(("ineqlin", "eqlin", "lower", "upper"), residuals, marginals, strict=True):
        found[name] = OptimizeResult(residual=residual, marginals=marginal)
    return found


def _marginals(result: Result, arrays: Arrays, inequalities: int) -> tuple[Floats, ...]:
    """The marginals of ineqlin, eqlin, lower and upper: zero for a discrete problem, as in SciPy, NaN if unknown."""
    discrete = arrays.integrality.any()
    rows, reduced = (np.full(size, 0.0 if discrete else np.nan) for size in arrays.matrix.shape)
    if result.duals is not None and result.reduced_costs is not None and not discrete:
        rows, reduced = np.array(list(result.duals.values())), np.array(list(result.reduced_costs.values()))
    return np.minimum(rows[:inequalities], 0.0), rows[inequalities:], np.maximum(reduced, 0.0), np.minimum(reduced, 0.0)
