"""Carry out the runs that a study's CSV still lacks, here, in local processes or on a cluster."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from voltbound.digital.clock import Clock
from voltbound.digital.engines.pool import completed
from voltbound.digital.errors import VoltboundError
from voltbound.results.study import StudyRow
from voltbound.solver.workers import cluster, executor_for
from voltbound.studies.checkpoint import Checkpoint, Key
from voltbound.studies.plan import Plan
from voltbound.studies.trial import Figures, Trial, run_trial


class Runner(ExitStack):
    """A context that starts its workers when the first run is missing, and keeps them for later ones."""

    def __init__(self, plan: Plan, most_at_once: int) -> None:
        super().__init__()
        self._plan, self._jobs = plan, min(plan.jobs, most_at_once)
        path = None if plan.given["csv"] is None else Path(plan.given["csv"])
        self.checkpoint = Checkpoint(path, list(plan.swept), plan.timings, cache(plan.code), plan.given["deadline"])
        self._workers: Executor | None = None

    def rows(self, keys: Sequence[Key], tell: Callable[[int], object]) -> list[StudyRow]:
        """The row for each key. `tell` is called with the number of those that are done."""
        plan, checkpoint = self._plan, self.checkpoint
        missing = {
            key: plan.trial(dict(zip(plan.swept, key, strict=False)), key[-1], checkpoint.timing)
            for key in keys
            if key not in checkpoint.rows
        }
        tell(done := len(keys) - len(missing))
        for key, figures in _run_all(missing, self._started(len(missing))) if missing else ():
            checkpoint.add(key, figures)
            tell(done := done + 1)
        return [checkpoint.rows[key] for key in keys]

    def _started(self, runs: int) -> Executor | None:
        scheduler, executor = self._plan.given["scheduler"], self._plan.given["executor"]
        if self._workers is None and scheduler is not None and executor is None:
            self._workers = self.enter_context(cluster(str(scheduler)))
        elif self._workers is None:
            self._workers = self.enter_context(executor_for(self._jobs if runs > 1 else 1, executor))
        return self._workers


def _run_all(trials: Mapping[Any, Trial], executor: Executor | None) -> Iterable[tuple[Any, Figures]]:
    if executor is None:
        yield from ((key, run_trial(trial)) for key, trial in trials.items())
        return
    keys = list(trials)
    try:
        for k, figures in completed(lambda k: executor.submit(run_trial, trials[keys[k]]), len(keys), Clock()):
            yield keys[k], figures
    except BrokenExecutor as error:
        raise VoltboundError(f"{error}; the finished runs are kept in any CSV") from None
