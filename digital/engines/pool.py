"""Run many related programs, here or on an executor. Programs that share a matrix share one network.

The answers never depend on the executor. A lone task always runs here, on an engine that stays charged. Tasks that come
together each start on a freshly opened network, wherever they run.
"""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple, TypeAlias

import numpy as np

from voltbound.analog.hardware.meter import Meter
from voltbound.circuits.numerics.arrays import Floats, Mask
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.termination import StoppedError

_CHARGED_ENGINES = 3
_workers = threading.local()

MakeEngine: TypeAlias = Callable[[Meter], AbstractEngine]


class Task(NamedTuple):
    """Each case is a row of the three arrays. Its limits lie within the program's, so that the slopes of its bound hold
    for any other limits there."""

    program: ConvexProgram
    movable: Mask
    costs: Floats
    lower: Floats
    upper: Floats
    request: Request
    start: PrimalDual | None = None  # for the first case, unless the engine is still charged


class EnginePool:
    """`make` starts another engine like the first, on the same meter. An executor needs it picklable and hashable."""

    def __init__(
        self, engine: AbstractEngine, make: MakeEngine, meter: Meter, clock: Clock, executor: Executor | None
    ) -> None:
        self.engine, self.clock, self._make, self._meter, self._executor = engine, clock, make, meter, executor
        self._charged: list[tuple[AbstractEngine, ConvexProgram | None]] = []  # the most recently used last
        self._elsewhere = Counter[str]()

    @property
    def solved(self) -> Counter[str]:
        return sum((engine.solved for engine, _ in self._charged), self._elsewhere + self.engine.solved)

    def run(self, tasks: Sequence[Task]) -> list[list[Relaxation]]:
        """Raises StoppedError at the time limit."""
        clock = self.clock
        if len(tasks) == 1:
            engine, charged = self._engine_for(tasks[0].program)
            answers = [_work(engine, tasks[0], clock, charged)]
        elif self._executor is None:
            answers = [_work(self.engine, task, clock, False) for task in tasks]
        else:
            answers = self._send(self._executor, tasks)
        if clock.expired:
            raise StoppedError("time_limit")
        return answers

    def close(self) -> None:
        for engine, _ in self._charged:
            engine.close()
        self.engine.close()

    def _engine_for(self, program: ConvexProgram) -> tuple[AbstractEngine, bool]:
        holding = [k for k, (_, held) in enumerate(self._charged) if held is program]
        if holding or len(self._charged) == _CHARGED_ENGINES:
            engine = self._charged.pop(holding[0] if holding else 0)[0]
        else:
            with self.clock.paused():
                engine = self._make(self._meter)
        self._charged.append((engine, program))
        return engine, bool(holding)

    def _send(self, executor: Executor, tasks: Sequence[Task]) -> list[list[Relaxation]]:
        futures = [executor.submit(_work_elsewhere, self._make, task, self.clock.remaining) for task in tasks]
        answers = []
        try:
            for future in futures:
                found, solved, spent = future.result(
                    None if self.clock.remaining > 1e9 else max(self.clock.remaining, 0)
                )
                answers.append(found)
                self._elsewhere += solved
                self._meter.take(spent)
        except TimeoutError:
            raise StoppedError("time_limit") from None
        finally:
            for future in futures[len(answers) :]:
                future.cancel()
        return answers


def _work(engine: AbstractEngine, task: Task, clock: Clock, charged: bool) -> list[Relaxation]:
    answers: list[Relaxation] = []
    if not (charged or clock.expired):
        engine.open(task.program, task.movable)
    request = task.request
    if task.start and not charged:  # a multiplier on a limit that is gone would never fade
        x, y = task.start
        held = np.isfinite(np.where(y > 0, task.upper[0], task.lower[0]))
        request = request._replace(start=PrimalDual(x, y * held))
    for cost, lower, upper in zip(task.costs, task.lower, task.upper, strict=True):
        if clock.expired:
            break
        engine.set_costs(cost)
        engine.set_bounds(lower, upper)
        answers.append(engine.solve(request, clock))
        request = task.request
    return answers


def _work_elsewhere(make: MakeEngine, task: Task, seconds: float) -> tuple[list[Relaxation], Counter[str], Meter]:
    clock, engines = Clock(seconds), _workers.__dict__.setdefault("engines", {})
    meter, spent = _workers.__dict__.setdefault("meter", Meter()), Meter()
    engine = engines[make] = engines.get(make) or make(meter)
    engine.solved.clear()
    answers = _work(engine, task, clock, False)
    spent.take(meter)
    return answers, engine.solved.copy(), spent
