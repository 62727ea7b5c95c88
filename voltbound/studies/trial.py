"""One run of a study: a solve or a loop on one particular machine, and a transient with no refinement."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from voltbound.digital.engines.external import is_machine
from voltbound.digital.errors import InputError, SimulationError
from voltbound.interfaces import Machine
from voltbound.models.problem import Problem
from voltbound.results.solve import Result, budget_columns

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
    steps: int
    proven_steps: int
    worst_seconds: float | None
    modelled_cost: float | None
    deadline: float | None  # this and the next are left to the checkpoint, since a deadline changes no run
    met_deadline: float | None
    proof_seconds: str  # the modelled time of each step, or inf if it has no proof, with spaces between
    wiring: str


class Trial(NamedTuple):
    """All that a worker needs for one run."""

    problem: Problem
    hardware: dict[str, Any]
    options: dict[str, Any]
    seed: int
    steps: dict[str, Any] | None
    scaling: str
    bare: bool  # whether the circuit is also simulated alone


def machine_for(engine: Any, hardware: dict[str, Any], seed: int) -> Any:
    """The engine of one run. A function makes a new machine for it."""
    if isinstance(engine, str) or is_machine(engine):
        return engine
    if not (callable(engine) and is_machine(made := engine(dict(hardware), seed))):
        raise InputError(f"engine must be a name, a machine, or a function that returns one; found {engine!r}")
    return made


def run_trial(trial: Trial) -> Figures:
    from voltbound.circuit_tools.transient import simulate
    from voltbound.solver.api import solve

    engine = machine_for(trial.options["engine"], trial.hardware, trial.seed)
    machine = {"engine": engine, "network": trial.options["network"], "hardware": trial.hardware, "seed": trial.seed}
    options = trial.options | machine
    results = (
        solve(trial.problem, steps=trial.steps, **options).steps if trial.steps else [solve(trial.problem, **options)]
    )
    if results[-1].stop == "interrupted":
        raise KeyboardInterrupt
    raw: dict[str, Any] = dict.fromkeys(("raw_error", "settling_time", "x_error", "violation"))
    if trial.bare:
        with suppress(SimulationError, InputError):  # some models are solved without any one root relaxation
            bare = simulate(trial.problem, scaling=trial.scaling, **machine)
            raw = dict(zip(raw, (bare.error, bare.settling_time, bare.x_error, bare.violation), strict=True))
    wiring = options.get("wiring", "auto")
    return Figures(**_summed(results), **raw, scaling=trial.scaling, deadline=None, met_deadline=None, wiring=wiring)


def step_columns(proven: Sequence[bool], seconds: Sequence[float | None]) -> dict[str, Any]:
    """The columns that follow from whether each step was proven, and from its modelled time."""
    timed = [float(time) for time in seconds if time is not None]
    proofs = (float(time or 0.0) if good else math.inf for good, time in zip(proven, seconds, strict=True))
    return {
        "steps": len(proven),
        "proven_steps": sum(proven),
        "worst_seconds": max(timed, default=None),
        "proof_seconds": " ".join(map(repr, proofs)) if timed else "",
    }


def _summed(results: Sequence[Result]) -> dict[str, Any]:
    """The totals over the steps, with the status of the first that has no proof, or else of the last."""
    shown = next((result for result in results if not result.proven), results[-1])
    amounts = [
        {name: getattr(result, name) for name in ("passes", "nodes", "modelled_seconds", "modelled_joules")}
        | budget_columns(result.budget, "seconds")
        | budget_columns(result.energy_budget, "joules")
        for result in results
    ]
    columns = {name: getattr(shown, name) for name in ("status", "proven", "objective", "gap", "timing")}
    for name in amounts[0]:
        values = [step[name] for step in amounts if step[name] is not None]
        columns[name] = sum(values) if values else None
    costs = [result.modelled_cost for result in results if result.modelled_cost is not None]
    columns["modelled_cost"] = max(costs, default=None)
    return columns | step_columns([step.proven for step in results], [step.modelled_seconds for step in results])
