"""One run of a study: a transient with no refinement, then a whole solve, on one particular machine."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from voltbound.digital.engines.external import is_machine
from voltbound.digital.errors import InputError, SimulationError
from voltbound.interfaces import Machine
from voltbound.models.problem import Problem
from voltbound.results.solve import budget_columns

MachineMaker: TypeAlias = Callable[[dict[str, Any], int], Machine]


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
    x_error: float | None
    violation: float | None
    scaling: str


def machine_for(engine: Any, hardware: dict[str, Any], seed: int) -> Any:
    """The engine of one run. A function makes a new machine for it."""
    if isinstance(engine, str) or is_machine(engine):
        return engine
    if not (callable(engine) and is_machine(made := engine(dict(hardware), seed))):
        raise InputError(f"engine must be a name, a machine, or a function that returns one; found {engine!r}")
    return made


def run_trial(problem: Problem, hardware: dict[str, Any], options: dict[str, Any], seed: int, scaling: str) -> Figures:
    from voltbound.circuit_tools.transient import simulate
    from voltbound.solver.api import solve

    options = options | {"engine": machine_for(options["engine"], hardware, seed)}
    result = solve(problem, hardware=hardware, seed=seed, **options)
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    raw: dict[str, Any] = dict.fromkeys(("raw_error", "settling_time", "x_error", "violation"))
    with suppress(SimulationError, InputError):  # some models are solved without any one root relaxation
        machine = {"engine": options["engine"], "network": options["network"], "hardware": hardware, "seed": seed}
        bare = simulate(problem, scaling=scaling, **machine)
        raw = dict(zip(raw, (bare.error, bare.settling_time, bare.x_error, bare.violation), strict=True))
    solved = {name: getattr(result, name) for name in Figures._fields if hasattr(result, name)}
    solved |= budget_columns(result.budget, "seconds") | budget_columns(result.energy_budget, "joules")
    return Figures(**solved | raw, scaling=scaling)
