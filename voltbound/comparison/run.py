"""Find the models of a comparison, and run every solver on each."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from voltbound.arguments import HardwareChoice, mismatch_of
from voltbound.comparison import solvers
from voltbound.comparison.isolation import run_apart
from voltbound.comparison.solver_result import SolverResult
from voltbound.digital.errors import InputError, ModelWarning
from voltbound.digital.tolerances import GAP
from voltbound.formats.reader import is_model, read
from voltbound.formats.writing import check_outputs, write_bytes, write_text
from voltbound.models.dispatch import Dispatch, with_demand
from voltbound.models.problem import Problem
from voltbound.output.pages import check_report
from voltbound.output.plots import check_picture
from voltbound.results.comparison import Comparison, Run
from voltbound.results.solve import Progress
from voltbound.solver.workers import MOST_JOBS

FilePath: TypeAlias = str | os.PathLike[str]


class _ModelFile(NamedTuple):
    file: Path
    demand: float | None


def compare(
    files: FilePath | Iterable[FilePath],
    *,
    engine: str | Iterable[str] | None = None,
    hardware: HardwareChoice | Iterable[HardwareChoice] | None = None,
    method: str | Iterable[str] = "auto",
    peer: str | solvers.OwnPeer | Iterable[str | solvers.OwnPeer] | None = None,
    seed: int = 0,
    gap: float = GAP,
    time_limit: float = 60.0,
    demand: float | None = None,
    jobs: int = 1,
    csv: FilePath | None = None,
    plot: FilePath | None = None,
    report: FilePath | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Each keyword is the flag of `voltbound compare` with that name, and takes a list where that may be repeated."""
    _check_numbers(gap, time_limit, jobs, seed)
    sheets = _several(hardware)
    compared = solvers.ours(_several(engine), sheets, _several(method) or ["auto"], seed) + solvers.peers(
        _several(peer)
    )
    outputs = [csv, check_picture(plot), check_report(report)]
    models: dict[Path, _ModelFile] = {}
    for model, problem in _models([Path(place) for place in _several(files) or ()], demand):
        check_outputs(problem, outputs, sheets or ())
        models.setdefault(model.file.resolve(), model)
    if not models:
        raise InputError("there is no model to compare on")
    names = [model.file.name for model in models.values()]
    tasks = [
        (name if names.count(name) == 1 else str(model.file), model, solver)
        for name, model in zip(names, models.values(), strict=True)
        for solver in compared
    ]
    tell, runs, pool = progress or (lambda *_: None), [], ThreadPoolExecutor(jobs)
    started: list[Any] = []
    tell(0, len(tasks))
    try:
        outcomes = pool.map(
            lambda task: run_apart(task[2], task[1].file, task[1].demand, gap, time_limit, started), tasks
        )
        for (name, _, solver), outcome in zip(tasks, outcomes, strict=True):
            runs.append(_row(name, solver.name, outcome))
            tell(len(runs), len(tasks))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for child in started:
            child.kill()
    comparison = Comparison(tuple(runs), float(gap), float(time_limit))
    _write(comparison, csv, plot, report)
    return comparison


def _several(given: Any) -> list[Any] | None:
    lone = isinstance(given, str | dict | os.PathLike) or not isinstance(given, Iterable)
    return None if given is None else [given] if lone else list(given)


def _check_numbers(gap: Any, time_limit: Any, jobs: Any, seed: int) -> None:
    mismatch_of("ideal", seed, "voltage")
    for name, value in (("gap", gap), ("time_limit", time_limit)):
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"{name} must be a finite number, 0 or more; found {value!r}")
    if not (isinstance(jobs, Integral) and 1 <= int(jobs) <= MOST_JOBS):
        raise InputError(f"jobs must be a whole number from 1 to {MOST_JOBS}; found {jobs!r}")


def _models(places: list[Path], demand: float | None) -> Iterator[tuple[_ModelFile, Problem]]:
    """A file that is named must be good. One that merely lies in a folder is skipped with a warning."""
    for place in places:
        for file in sorted(filter(is_model, place.rglob("*"))) if place.is_dir() else [place]:
            try:
                problem = read(file)
                own = demand if isinstance(problem, Dispatch) else None
                yield _ModelFile(file, own), with_demand(problem, own)
            except InputError as error:
                if file is place:
                    raise
                warnings.warn(f"skipped {error}", ModelWarning, stacklevel=3)


def _row(model: str, solver: str, outcome: SolverResult) -> Run:
    gap = Progress(0.0, 0, outcome.objective, outcome.bound).gap
    return Run(model, solver, outcome.status, outcome.objective, outcome.bound, gap, *outcome[3:])


def _write(comparison: Comparison, csv: FilePath | None, plot: FilePath | None, report: FilePath | None) -> None:
    if csv is not None:
        write_text(Path(csv), comparison.to_csv())
    if plot is not None:
        from voltbound.output.plots.profiles import draw_profile

        write_bytes(Path(plot), draw_profile(comparison.profile, Path(plot).suffix))
    if report is not None:
        from voltbound.output.pages.comparison import write_report

        write_report(Path(report), comparison)
