"""The public `solve`: choose a method and an engine, run them, and build the result."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from voltbound.analog.hardware.meter import Meter
from voltbound.arguments import HardwareChoice, prepared
from voltbound.circuit_tools.failed_deck import failed_deck
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.errors import InputError
from voltbound.digital.methods.presolve_only import decide_by_presolve
from voltbound.digital.methods.selection import plan_in_time
from voltbound.digital.methods.state import Snapshot, SolveState
from voltbound.digital.methods.trace import Trace
from voltbound.digital.model.tree_model import TreeModel
from voltbound.digital.termination import StoppedError
from voltbound.digital.tolerances import ABSOLUTE_GAP, GAMMA, GAP
from voltbound.formats.solution import write_solution
from voltbound.formats.writing import check_outputs
from voltbound.interfaces import Engine, Machine
from voltbound.models.problem import Problem, model_of
from voltbound.output.pages import check_report
from voltbound.results.solve import Progress, Result, in_model_sense
from voltbound.solver import log
from voltbound.solver.pass_limit import PassLimitedClock
from voltbound.solver.settings import Settings
from voltbound.solver.workers import executor_for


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
    callback: Callable[[Progress], object] | None = None,
    verbose: int = 0,
) -> Result:
    """Solve a problem and prove the answer. Each keyword matches the flag of `voltbound solve` with that name.

    Args:
        problem: The model, built in Python or returned by `read`.
        engine: What solves the relaxations: `spice`, `ode`, `highs`, or a machine or engine of your own. `auto`
            takes `spice` for a small network if ngspice is installed, and otherwise `ode`.
        method: What the digital controller runs: `branch`, `benders`, `nested`, `support` or `leontief`. `auto`
            chooses by the model's structure.
        network: The form of the circuit: `voltage`, `current` or `opamp`.
        hardware: The parts and converters: a preset's name, the path of a hardware file, or its keys in a mapping.
        seed: Selects one machine of that hardware, with its own component errors and noise.
        gap: The search stops at this gap, as a share of max(1, |objective|).
        abs_gap: The search also stops at this gap, in the objective's units.
        time_limit: The most seconds of wall time to spend.
        node_limit: The most nodes of the search tree to solve.
        rescue: Whether HiGHS may take a relaxation that does not settle. The result counts each one.
        presolve: Whether to reduce the model before it is wired.
        cuts: Whether to add cutting planes at the root.
        rules: `strong`, or `plain` for the search of the 1971 paper alone, with no presolve or cuts.
        jobs: The number of processes for the subproblems of a decomposition.
        executor: Runs those subproblems in place of the local processes.
        gamma: For `nested`, the share of its tolerance to which a node is rebalanced.
        depth_tolerances: For `nested`, the proportions in which the levels of the tree share the gap.
        leontief_solver: For `leontief`: `auto`, `engine`, `elimination`, `iteration` or `sparse`.
        start: For `support`, the first feasible point, by variable name.
        demand: The load in MW that a table of generating units must meet.
        solution: Where to write the point as a MIPLIB `.sol` file.
        report: Where to write an HTML report.
        callback: Called with the progress after each node or iteration. It stops the search by returning True.
        verbose: True or 1 prints the solver's log on standard error, and 2 adds a line for each relaxation.

    Returns:
        The result. A limit or Ctrl-C is no error: `Result.stop` says why the solve ended.

    Raises:
        InputError: An option is bad, or the method cannot take this model.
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
        from voltbound.solver.report import write_report

        write_report(Path(report), problem, settings, result, trace)
    return result


def solve_watched(
    problem: Problem, settings: Settings, watch: Callable[[Progress], object] | None = None, trace: Trace | None = None
) -> Result:
    """Solve with checked settings. `watch` is the callback, and `trace` collects the search tree for a report."""
    with log.shown(settings.verbose):
        log.log_model(model_of(problem))
        result = _solve(problem, settings, watch, trace)
        log.log_result(result)
    return result


def solve_like_scipy(problem: Problem, flags: Mapping[str, object], pass_limit: int | None) -> Result:
    """Solve with these keywords of `solve`, but let presolve alone decide if it can, and limit the passes."""
    settings = Settings.among({**(solve.__kwdefaults__ or {}), **flags})
    return _solve(problem, settings, None, None, pass_limit, presolve_decides=settings.presolve)


def _solve(
    problem: Problem,
    settings: Settings,
    watch: Callable[[Progress], object] | None,
    trace: Trace | None,
    pass_limit: int | None = None,
    presolve_decides: bool = False,
) -> Result:
    meter = Meter()
    clock = PassLimitedClock(math.inf if settings.time_limit is None else settings.time_limit, meter, pass_limit)
    with clock.excluding_compilation():
        chosen = plan_in_time(model_of(problem), settings.method, settings.options, clock)
    factory = settings.factory()
    with clock.paused():
        engine, reason = factory.start(meter, chosen.fallback_reason)
    circuit = f"{settings.network} network, {factory.mismatch.hardware.name} hardware" if factory.analog else None
    log.log_choice(chosen.method, engine.name, circuit, reason)
    table = log.ProgressTable(meter)

    def report(snapshot: Snapshot) -> None:
        if watch or table.enabled:
            table.add(now := in_model_sense(snapshot, problem.maximize), state.iterations)
            if watch and watch(now):
                raise StoppedError("interrupted")

    state = SolveState(clock, report, trace=trace)
    with (
        executor_for(settings.jobs if chosen.method in ("benders", "nested") else 1, settings.executor) as executor,
        closing(EnginePool(engine, replace(factory, name=engine.name), meter, clock, executor)) as engine_pool,
        clock.excluding_compilation(),
    ):
        if not (presolve_decides and decide_by_presolve(model_of(problem).equivalent(), state)):
            chosen.run(engine_pool, settings.options, state)
        last = in_model_sense(state.now, problem.maximize)
    table.add(last, state.iterations, last=True)
    duals, reduced_costs = _marginals(problem, state)
    analog, modelled = factory.analog, not (factory.mismatch.hardware.ideal or factory.external)
    return Result(
        status=state.status,
        stop=state.stop,
        objective=last.objective,
        bound=last.bound,
        gap=last.gap,
        x=None if state.x is None else dict(zip(problem.names, state.x.tolist(), strict=False)),
        duals=duals,
        reduced_costs=reduced_costs,
        engine=engine.name,
        engine_reason=reason,
        method=chosen.method,
        network=settings.network if analog else None,
        hardware=settings.mismatch.hardware.name if analog else None,
        seed=settings.seed if modelled else None,
        passes=meter.passes,
        modelled_seconds=meter.seconds if modelled else None,
        modelled_joules=meter.joules if modelled else None,
        nodes=state.nodes,
        iterations=state.iterations,
        betas=_finite_betas(state),
        seconds=last.seconds,
        relaxations={engine.name: 0, **engine_pool.solved, **+state.digital},
        history=(*(in_model_sense(moment, problem.maximize) for moment in state.history), last),
        _make_deck=partial(failed_deck, *meter.failed, factory.mismatch) if meter.failed else None,
    )


def _marginals(problem: Problem, state: SolveState) -> tuple[dict[str, float] | None, dict[str, float] | None]:
    """Return the duals and reduced costs: the objective's change for a unit rise of each active limit or bound."""
    if state.multipliers is None or isinstance(model_of(problem), TreeModel):
        return None, None
    marginals = (state.multipliers * (1 if problem.maximize else -1) + 0.0).tolist()
    rows = len(problem.row_names)
    return (
        dict(zip(problem.row_names, marginals[:rows], strict=True)),
        dict(zip(problem.names, marginals[rows:], strict=True)),
    )


def _finite_betas(state: SolveState) -> dict[str, list[float | None]] | None:
    if state.betas is None:
        return None
    return {signs: [beta if beta < math.inf else None for beta in betas] for signs, betas in state.betas.items()}
