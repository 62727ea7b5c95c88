"""Solve batches of related programs, in this process or on an executor. Programs with one matrix share one network.

The answers never depend on the executor. A single task always runs in this process, on an engine that is kept warm. In
a batch of several, each task starts on a newly opened network, wherever it runs.
"""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from contextlib import suppress
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from voltbound.analog.board.meter import Meter
from voltbound.analog.board.timeline import Timeline
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.termination import StoppedError, faults_noted, note_fault
from voltbound.numerics.arrays import Floats, Mask
from voltbound.numerics.operations import count, counted_by

_log = logging.getLogger(__name__)

_MOST_FRUITLESS_TRIES = 3  # in a row, after which the work itself is probably what kills the workers
_WARM_ENGINES = 3  # how many programs stay loaded for warm starts
_LONGEST_TIMEOUT = 1e9  # seconds; a longer wait counts as unlimited, because it could overflow the timer
_ENTRY_OPERATIONS = 6  # assumed for each nonzero and port of a case, to set it up and to make a cut of its answer
_FIELDS = [field.name for field in fields(Relaxation)]
_workers = threading.local()
_Answer = TypeVar("_Answer")

MakeEngine: TypeAlias = Callable[[Meter], AbstractEngine]


class Task(NamedTuple):
    """One program to solve for several cases. Each case is a row of `costs`, `lower` and `upper`.

    A case's bounds lie within the program's, so that the slopes of its dual bound are valid for any bounds there.
    """

    program: ConvexProgram
    movable: Mask
    costs: Floats
    lower: Floats
    upper: Floats
    request: Request
    start: PrimalDual | None = None  # for the first case, unless the engine is still warm


class _Packed(NamedTuple):
    """Answers on their way from a worker. Pickling each small array would cost a third as much as solving."""

    fields: list[list[Any]]  # for each answer; a pair of places in `numbers` stands for an array
    numbers: Floats

    @classmethod
    def of(cls, answers: list[Relaxation]) -> "_Packed":
        rows, arrays, end = [[getattr(answer, name) for name in _FIELDS] for answer in answers], [np.zeros(0)], 0
        for row in rows:
            for k, value in enumerate(row):
                if isinstance(value, np.ndarray):
                    arrays.append(value)
                    row[k] = end, (end := end + len(value))
                elif isinstance(value, np.generic):
                    row[k] = value.item()
        return cls(rows, np.concatenate(arrays))

    def unpacked(self) -> list[Relaxation]:
        def restored(value: Any) -> Any:
            return self.numbers[value[0] : value[1]].copy() if type(value) is tuple else value

        return [Relaxation(*map(restored, row)) for row in self.fields]


class EnginePool:
    """Runs tasks, and keeps the engines of the most recently used programs for warm starts.

    `make` starts another engine like the first, on the same meter. An executor needs it picklable and hashable.
    """

    def __init__(
        self,
        engine: AbstractEngine,
        make: MakeEngine,
        meter: Meter,
        clock: Clock,
        executor: Executor | None,
        jobs: int = 1,
    ) -> None:
        self.jobs = jobs
        self.engine, self.clock, self._make, self._meter, self._executor = engine, clock, make, meter, executor
        self._warm: list[tuple[AbstractEngine, ConvexProgram | None]] = []  # the most recently used last
        self._solved_remotely = Counter[str]()

    @property
    def solved(self) -> Counter[str]:
        return sum((engine.solved for engine, _ in self._warm), self._solved_remotely + self.engine.solved)

    def run(self, tasks: Sequence[Task]) -> list[list[Relaxation]]:
        """Return the answer to each case of each task. Raises StoppedError as `on_workers` does."""
        clock = self.clock
        if len(tasks) == 1:
            engine, warm = self._engine_for(tasks[0].program)
            answers = [_run_task(engine, tasks[0], clock, warm)]
        elif self._executor is None:
            answers = [_run_task(self.engine, task, clock, warm=False) for task in tasks]
        else:
            answers = [found.unpacked() for found in self.on_workers([partial(_packed, task) for task in tasks])]
        if clock.expired:
            raise StoppedError("time_limit")
        return answers

    def close(self) -> None:
        for engine, _ in self._warm:
            engine.close()
        self.engine.close()

    def _engine_for(self, program: ConvexProgram) -> tuple[AbstractEngine, bool]:
        """Return an engine, and whether it already holds the program. The least recently used engine is recycled."""
        holding = [k for k, (_, held) in enumerate(self._warm) if held is program]
        if holding or len(self._warm) == _WARM_ENGINES:
            engine = self._warm.pop(holding[0] if holding else 0)[0]
        else:
            with self.clock.paused():
                engine = self._make(self._meter)
        self._warm.append((engine, program))
        return engine, bool(holding)

    def on_workers(self, works: Sequence[Callable[[AbstractEngine, Clock], _Answer]]) -> list[_Answer]:
        """Call each function on a worker's own engine. Raises StoppedError at the time limit, or with no workers."""
        executor, clock, done = self._executor, self.clock, {}
        assert executor
        remotely = partial(_run_remotely, self._make, self._meter.hardware, self._meter.timeline is not None)
        try:
            for k, found in completed(
                lambda k: executor.submit(remotely, works[k], clock.remaining), len(works), clock
            ):
                done[k] = found
        except TimeoutError:
            raise StoppedError("time_limit") from None
        except BrokenExecutor as error:
            raise StoppedError("stalled", str(error)) from None
        finally:
            for k in sorted(done):  # in an order that does not depend on the workers
                _, solved, spent, fault = done[k]
                self._solved_remotely += solved
                self._meter.take(spent)
                note_fault(fault)
        return [done[k][0] for k in range(len(works))]


def completed(submit: Callable[[int], Future[_Answer]], tasks: int, clock: Clock) -> Iterator[tuple[int, _Answer]]:
    """Submit each task by its number, and yield its answer when that comes. What a dead worker took is submitted again.

    Raises TimeoutError at the time limit, and BrokenExecutor if the executor cannot replace its workers.
    """
    missing, fruitless = set(range(tasks)), 0
    while missing:
        futures, before = dict[Future[_Answer], int](), len(missing)
        try:
            with suppress(BrokenExecutor):
                for k in sorted(missing):
                    futures[submit(k)] = k
            for future in as_completed(futures, None if clock.remaining > _LONGEST_TIMEOUT else clock.remaining):
                # Dask replaces its own workers, and raises KilledWorker when it gives up.
                if future.cancelled() or type(future.exception()).__name__ in ("KilledWorker", "FutureCancelledError"):
                    raise BrokenExecutor("the executor gave up on its work, or the cluster went away")
                if not isinstance(future.exception(), BrokenExecutor):
                    missing.remove(futures[future])
                    yield futures[future], future.result()
        finally:
            for future in futures:
                future.cancel()
        if missing:
            fruitless = fruitless + 1 if len(missing) == before else 0
            if not futures or fruitless == _MOST_FRUITLESS_TRIES:
                raise BrokenExecutor(
                    "a worker process died, perhaps for lack of memory, and no other could do its work"
                )
            _log.warning("a worker process died, so its work is submitted again")


def _run_task(engine: AbstractEngine, task: Task, clock: Clock, warm: bool) -> list[Relaxation]:
    answers: list[Relaxation] = []
    if not (warm or clock.expired):
        engine.open(task.program, task.movable)
    request = task.request
    if task.start and not warm:  # a multiplier of a bound that is now infinite would never decay
        x, y = task.start
        held = np.isfinite(np.where(y > 0, task.upper[0], task.lower[0]))
        request = request._replace(start=PrimalDual(x, y * held))
    for cost, lower, upper in zip(task.costs, task.lower, task.upper, strict=True):
        if clock.expired:
            break
        count(_ENTRY_OPERATIONS * (task.program.nonzeros + len(lower)), "decomposition")
        engine.set_costs(cost)
        engine.set_bounds(lower, upper)
        answers.append(engine.solve(request, clock))
        request = task.request
    return answers


def _packed(task: Task, engine: AbstractEngine, clock: Clock) -> _Packed:
    return _Packed.of(_run_task(engine, task, clock, warm=False))


def _run_remotely(
    make: MakeEngine,
    hardware: Hardware,
    recorded: bool,
    work: Callable[[AbstractEngine, Clock], _Answer],
    seconds: float,
) -> tuple[_Answer, Counter[str], Meter, str | None]:
    """Do some work on a worker's own engine. Return its answer, the count of solves, the usage and any fault."""
    clock, engines = Clock(seconds), _workers.__dict__.setdefault("engines", {})
    if make not in engines:
        engines[make] = make(meter := Meter(hardware)), meter
    (engine, meter), spent = engines[make], Meter(timeline=Timeline() if recorded else None)
    meter.timeline = Timeline() if recorded else None
    engine.solved.clear()
    with counted_by(meter.compute), faults_noted() as faults:
        answer = work(engine, clock)
    spent.take(meter)
    return answer, engine.solved.copy(), spent, faults.last
