"""The digital controller with its engines: choose a method for a problem, run it, and build the result."""

import math
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from voltbound.analog.board.meter import Meter
from voltbound.analog.board.timeline import Milestone
from voltbound.analog.serial.link import Link
from voltbound.circuit_tools.failed_deck import failed_deck
from voltbound.digital.clock import Clock
from voltbound.digital.engines.cell_check import known_faults
from voltbound.digital.engines.kept import KeptEngine
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.errors import ModelWarning
from voltbound.digital.methods.presolve_only import decide_by_presolve
from voltbound.digital.methods.selection import Plan, plan_in_time
from voltbound.digital.methods.state import Snapshot, SolveState
from voltbound.digital.methods.trace import Trace
from voltbound.digital.model.tree_model import AnyModel, TreeModel
from voltbound.digital.open_loop.adjustments import adjusted
from voltbound.digital.termination import StoppedError, faults_noted
from voltbound.models.problem import Problem, model_of
from voltbound.numerics.operations import counted_by
from voltbound.results.solve import Progress, Result, in_model_sense
from voltbound.solver import log
from voltbound.solver.evidence import Evidence
from voltbound.solver.pass_limit import PassLimitedClock
from voltbound.solver.settings import Settings
from voltbound.solver.workers import executor_for


class Controller:
    """Solves problems on engines that it starts for the first of them, and holds until it is closed.

    With `keep_wired`, a program with the matrices of the last one only changes the sources.
    """

    def __init__(self, settings: Settings, trace: Trace | None = None, keep_wired: bool = False) -> None:
        self._settings, self._options, self._trace, self._keep_wired = settings, settings.options, trace, keep_wired
        self._meter = Meter(settings.mismatch.hardware, trace.timeline if trace else None)
        self._engine_pool: EnginePool | None = None
        self._held = ExitStack()

    def close(self) -> None:
        self._held.close()

    def solve(
        self,
        problem: Problem,
        watch: Callable[[Progress], object] | None = None,
        *,
        plan: Plan | None = None,
        pass_limit: int | None = None,
        presolve_decides: bool = False,
        evidence: Evidence | None = None,
    ) -> Result:
        """Solve by this plan, or by the one that fits. The result counts this call's work alone."""
        settings, model, meter = self._settings, model_of(problem), self._meter
        meter.clear()
        pass_limit = settings.pass_limit if pass_limit is None else pass_limit
        with log.shown(settings.verbose), faults_noted() as faults:
            log.log_model(model)
            clock = PassLimitedClock(
                math.inf if settings.time_limit is None else settings.time_limit, meter, pass_limit
            )
            with clock.excluding_compilation(), counted_by(meter.compute if settings.is_counted else None):
                plan = plan or plan_in_time(model, settings.method, self._options, clock)
                engine_pool = self._engine_pool or self._start(model, plan, clock)
                engine_pool.clock, earlier = clock, engine_pool.solved
                if link := self._link:
                    link.seconds = 0.0
                circuit = f"{settings.family.name} network, {meter.hardware.name} hardware"
                log.log_choice(
                    plan.method, engine_pool.engine.name, circuit if self._factory.analog else None, self._reason
                )
                table = log.ProgressTable(meter)

                def report(snapshot: Snapshot) -> None:
                    if meter.timeline:
                        meter.timeline.milestones.append(Milestone(meter.seconds, *snapshot[1:]))
                    if watch or table.enabled:
                        table.add(now := in_model_sense(snapshot, problem.maximize), state.iterations)
                        if watch and watch(now):
                            raise StoppedError("interrupted")

                state = SolveState(clock, report, trace=self._trace)
                if not (presolve_decides and decide_by_presolve(model.equivalent(), state)):
                    plan.run(engine_pool, self._options, state)
                state.stop = clock.named(state.stop)
                more = evidence.gather(engine_pool, self._options, state) if evidence else {}
                last = in_model_sense(state.now, problem.maximize)
            table.add(last, state.iterations, last=True)
            result = self._result(
                problem, plan.method, engine_pool.engine.name, engine_pool.solved - earlier, state, last
            )
            fault = next((str(found) for found in self._cell_faults if found.spoils), faults.last)
            if fault and not (result.proven or result.cause):
                more["cause"] = f"the machine failed: {fault}"
            log.log_result(result := replace(result, **more) if more else result)
        return result

    @property
    def _link(self) -> Link | None:
        return self._factory.serial.link if self._factory.serial else None

    def _start(self, model: AnyModel, plan: Plan, clock: Clock) -> EnginePool:
        settings, self._factory = self._settings, self._settings.factory(model)
        with clock.paused():
            if settings.mismatch.hardware.adjust and self._factory.analog:
                with counted_by(None):  # the machine was built so, and its controller does no work for that
                    self._factory = replace(self._factory, mismatch=adjusted(settings.mismatch, settings.family, model))
            engine, self._reason = self._factory.start(self._meter, plan.fallback_reason)
        self._cell_faults = known_faults(settings.family, settings.mismatch.hardware) if self._factory.analog else ()
        for fault in self._cell_faults:
            warnings.warn(str(fault), ModelWarning, stacklevel=2)
        jobs = settings.jobs if plan.method in ("branch", "benders", "nested") else 1
        executor = self._held.enter_context(executor_for(jobs, settings.executor))
        first = KeptEngine(engine, settings.is_fixed) if self._keep_wired or settings.is_fixed else engine
        make = replace(self._factory, name=engine.name)
        self._engine_pool = self._held.enter_context(
            closing(EnginePool(first, make, self._meter, clock, executor, jobs))
        )
        return self._engine_pool

    def _result(
        self, problem: Problem, method: str, engine_name: str, solved: Counter[str], state: SolveState, last: Progress
    ) -> Result:
        settings, factory, meter = self._settings, self._factory, self._meter
        duals, reduced_costs = _marginals(problem, state)
        analog, modelled = factory.analog, factory.modelled
        return Result(
            status=state.status,
            stop=state.stop,
            cause=state.cause,
            objective=last.objective,
            bound=last.bound,
            gap=last.gap,
            feasibility=float(settings.feasibility),
            x=None if state.x is None else dict(zip(problem.names, state.x.tolist(), strict=False)),
            reading=state.reading and dict(zip(problem.names, state.reading[0].tolist(), strict=True)),
            violation=state.reading and float(state.reading[1]),
            duals=duals,
            reduced_costs=reduced_costs,
            engine=engine_name,
            engine_reason=self._reason,
            method=method,
            network=settings.family.name if analog else None,
            hardware=settings.mismatch.hardware.name if analog else None,
            seed=settings.seed if modelled and not factory.serial else None,
            timing=factory.timing if analog else None,
            passes=meter.passes,
            soft_starts=meter.soft_starts,
            modelled_seconds=meter.seconds if modelled else None,
            modelled_joules=meter.joules if modelled else None,
            modelled_cost=meter.cost if modelled else None,
            measured_seconds=self._link.seconds if self._link else None,
            budget=meter.budget if modelled else None,
            energy_budget=meter.energy_budget if modelled else None,
            digital_budget=meter.digital_budget if modelled else None,
            controller="counted" if modelled else None,
            nodes=state.nodes,
            iterations=state.iterations,
            betas=_finite_betas(state),
            seconds=last.seconds,
            relaxations={engine_name: 0, **solved, **+state.digital},
            history=(*(in_model_sense(moment, problem.maximize) for moment in state.history), last),
            _make_deck=partial(failed_deck, *meter.failed, factory.family, factory.mismatch) if meter.failed else None,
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
