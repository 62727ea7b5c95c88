"""One run of a study: a transient with no refinement, then a whole solve, on one particular machine."""

from contextlib import suppress
from typing import Any, NamedTuple

from voltbound.digital.errors import InputError, SimulationError
from voltbound.models.problem import Problem
from voltbound.results.solve import budget_columns


class Figures(NamedTuple):
    """What one run measures. None is a wall time, so a run gives the same figures wherever it runs."""

    raw_error: float | None
    settling_time: float | None
    status: str
    proven: bool
    objective: float | None
    gap: float | None
    passes: int
    nodes: int
    modelled_seconds: float | None
    modelled_joules: float | None
    settling_seconds: float | None
    conversion_seconds: float | None
    programming_seconds: float | None
    digital_seconds: float | None
    settling_joules: float | None
    conversion_joules: float | None
    programming_joules: float | None
    digital_joules: float | None
    timing: str


def run_trial(problem: Problem, hardware: dict[str, Any], seed: int, options: dict[str, Any]) -> Figures:
    from voltbound.circuit_tools.transient import simulate
    from voltbound.solver.api import solve

    result = solve(problem, hardware=hardware, seed=seed, **options)
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    raw_error = settling_time = None
    with suppress(SimulationError, InputError):  # some models are solved without any one root relaxation
        raw = simulate(problem, engine=options["engine"], network=options["network"], hardware=hardware, seed=seed)
        raw_error, settling_time = raw.error, raw.settling_time
    solved = {name: getattr(result, name) for name in Figures._fields if hasattr(result, name)}
    solved |= budget_columns(result.budget, "seconds") | budget_columns(result.energy_budget, "joules")
    return Figures(raw_error=raw_error, settling_time=settling_time, **solved)
