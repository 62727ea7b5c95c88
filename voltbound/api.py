"""Solve a problem."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from analog.meter import Meter
from digital.branch.trace import Trace
from digital.clock import Clock
from digital.errors import InputError
from digital.methods import plan
from digital.model.problem import Problem
from digital.nested.problem import TreeProblem
from digital.tolerances import ABSOLUTE_GAP, GAMMA, GAP
from digital.verdict import Progress, StoppedError, Verdict
from digital.workshop import Workshop
from voltbound.failures import failed_deck
from voltbound.formats.dispatch import with_demand
from voltbound.formats.output import check_outputs
from voltbound.formats.solution import write_solution
from voltbound.hardware import HardwareChoice
from voltbound.interfaces import Engine, Machine
from voltbound.reports import check_report
from voltbound.result import Bounds, Result, in_model_sense
from voltbound.settings import Settings
from voltbound.workers import executor_for


def solve(
    problem: Problem,
    *,
    engine: str | Machine | Engine = "auto",
    method: str = "auto",
    network: str = "voltage",
    hardware: HardwareChoice = "ideal",
    seed: int = 0,
    gap: float = GAP,
    abs_gap: float = ABSOLUTE_GAP,
    time_limit: float | None = None,
    node_limit: int | None = None,
    rescue: bool = False,
    presolve: bool = True,
    cuts: bool = True,
    rules: str = "strong",
    jobs: int = 1,
    executor: Executor | None = None,
    gamma: float = GAMMA,
    depth_tolerances: Sequence[float] | None = None,
    leontief_solver: str = "auto",
    start: Mapping[str, float] | None = None,
    demand: float | None = None,
    solution: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    callback: Callable[[Bounds], object] | None = None,
) -> Result:
    """Solve a problem. Each keyword is the flag of `voltbound solve` with that name; see docs/usage.md.
    `executor` takes the place of the local processes of `jobs`. `engine` may be one's own; see docs/plugins.md.
    `callback` hears the bounds after each node or iteration, and stops the search by returning True.

    Raises InputError for a bad option or an unsupported model. A limit or Ctrl-C is no error: see `Result.stop`.
    """
    settings = Settings.among(locals())
    problem = prepared(problem, demand)
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be a function; found {callback!r}")
    check_outputs(problem, [solution, check_report(report)], [hardware])
    trace = None if report is None else Trace()
    result = solve_watched(problem, settings, callback, trace)
    if solution is not None:
        write_solution(Path(solution), result)
    if report is not None and trace:
        from voltbound.reports.solve import write_report

        write_report(Path(report), problem, settings, result, trace)
    return result


def solve_watched(
    problem: Problem, settings: Settings, watch: Callable[[Bounds], object] | None = None, trace: Trace | None = None
) -> Result:
    clock = Clock(math.inf if settings.time_limit is None else settings.time_limit)
    with clock.excluding_compilation():
        chosen = plan(problem, settings.method, settings.options)
    maker, meter = settings.maker(), Meter()
    with clock.paused():
        engine, reason = maker.start(meter, chosen.objection)

    def report(progress: Progress) -> None:
        if watch and watch(in_model_sense(progress, problem.maximize)):
            raise StoppedError("interrupted")

    verdict = Verdict(clock, report, trace=trace)
    with (
        executor_for(settings.jobs if chosen.method in ("benders", "nested") else 1, settings.executor) as executor,
        closing(Workshop(engine, replace(maker, name=engine.name), meter, clock, executor)) as workshop,
        clock.excluding_compilation(),
    ):
        chosen.run(workshop, settings.options, verdict)
        last = in_model_sense(verdict.now, problem.maximize)
    duals, reduced_costs = _marginals(problem, verdict)
    analog, modelled = maker.analog, not (maker.specimen.hardware.ideal or maker.plugged)
    return Result(
        status=verdict.status,
        stop=verdict.stop,
        objective=last.objective,
        bound=last.bound,
        gap=last.gap,
        x=None if verdict.x is None else dict(zip(problem.names, verdict.x.tolist(), strict=False)),
        duals=duals,
        reduced_costs=reduced_costs,
        engine=engine.name,
        engine_reason=reason,
        method=chosen.method,
        network=settings.network if analog else None,
        hardware=settings.specimen.hardware.name if analog else None,
        seed=settings.seed if modelled else None,
        passes=meter.passes,
        modelled_seconds=meter.seconds if modelled else None,
        modelled_joules=meter.joules if modelled else None,
        nodes=verdict.nodes,
        iterations=verdict.iterations,
        betas=_finite_betas(verdict),
        seconds=last.seconds,
        relaxations={engine.name: 0, **workshop.solved, **+verdict.digital},
        history=(*(in_model_sense(moment, problem.maximize) for moment in verdict.history), last),
        _make_deck=partial(failed_deck, *meter.failed, maker.specimen) if meter.failed else None,
    )


def prepared(problem: Problem, demand: float | None) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, found {type(problem).__name__}; for a file, use voltbound.read(path)")
    return with_demand(problem, demand)


def _marginals(problem: Problem, verdict: Verdict) -> tuple[dict[str, float] | None, dict[str, float] | None]:
    """The change of the objective for a unit rise of each active limit."""
    if verdict.multipliers is None or isinstance(problem, TreeProblem):
        return None, None
    marginals = (verdict.multipliers * (1 if problem.maximize else -1) + 0.0).tolist()
    rows = len(problem.row_names)
    return (
        dict(zip(problem.row_names, marginals[:rows], strict=True)),
        dict(zip(problem.names, marginals[rows:], strict=True)),
    )


def _finite_betas(verdict: Verdict) -> dict[str, list[float | None]] | None:
    if verdict.betas is None:
        return None
    return {signs: [beta if beta < math.inf else None for beta in betas] for signs, betas in verdict.betas.items()}
