"""Do the jobs of a comparison, and gather their outcomes."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from voltbound.arguments import hardware_of
from voltbound.comparison.isolation import Worker
from voltbound.comparison.job import Job, Outcome
from voltbound.comparison.result import Comparison
from voltbound.results.convergence import Curve
from voltbound.results.run import Run
from voltbound.results.solve import Progress


def outcomes_of(jobs: Sequence[Job], at_once: int, tell: Callable[[int, int], None]) -> list[Outcome]:
    """Do the jobs in this many child processes. One on a user's own machine is done in this process."""
    pool, outcomes, workers = ThreadPoolExecutor(at_once), dict[int, Outcome](), dict[int, Worker]()

    def run(job: Job) -> Outcome:
        if job.solver.is_own:
            return job.run(job.case.load())
        return workers.setdefault(threading.get_ident(), Worker()).run(job)

    tell(0, len(jobs))
    try:
        for is_own, each in ((True, map), (False, pool.map)):
            places = [k for k, job in enumerate(jobs) if job.solver.is_own == is_own]
            for k, outcome in zip(places, each(run, [jobs[k] for k in places]), strict=True):
                outcomes[k] = outcome
                tell(len(outcomes), len(jobs))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in list(workers.values()):
            worker.close()
    return [outcomes[k] for k in range(len(jobs))]


def gathered(jobs: Sequence[Job], outcomes: Sequence[Outcome], gap: float, time_limit: float) -> Comparison:
    done = list(zip(jobs, outcomes, strict=True))
    solvers = {job.solver.name: job.solver.flags for job in jobs}
    return Comparison(
        runs=tuple(run for job, outcome in done for run in _runs(job, outcome)),
        gap=float(gap),
        time_limit=float(time_limit),
        convergence=tuple(
            Curve(job.case.name, job.solver.name, bool(outcome.results[0].modelled_seconds), tuple(outcome.points))
            for job, outcome in done
            if outcome.points
        ),
        _hardware={name: hardware_of(flags["hardware"]) for name, flags in solvers.items() if flags},
    )


def _runs(job: Job, outcome: Outcome) -> list[Run]:
    case, results = job.case, outcome.results
    if case.steps and len(results) == 1:
        results = results * len(case.steps)
    return [
        Run(
            model=case.name,
            solver=job.solver.name,
            gap=Progress(seconds=0.0, nodes=0, objective=result.objective, bound=result.bound).gap,
            size=case.size,
            accuracy=job.accuracy,
            network=job.solver.network,
            step=step if case.steps else None,
            kind=case.kind,
            signals=case.signals,
            **{name: value for name, value in result._asdict().items() if name != "x"},
        )
        for step, result in enumerate(results, 1)
    ]
