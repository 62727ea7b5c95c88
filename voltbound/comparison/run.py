"""Find the models of a comparison, and run every solver on each."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

from voltbound.arguments import HardwareChoice, NetworkChoice, family_of, hardware_files, mismatch_of
from voltbound.comparison import solvers
from voltbound.comparison.job import Case, Job
from voltbound.comparison.race import gathered, outcomes_of
from voltbound.comparison.result import Comparison
from voltbound.comparison.solver_result import Limits
from voltbound.digital.errors import InputError, ModelWarning
from voltbound.digital.tolerances import GAP, LOOSEST_FEASIBILITY, TIGHTEST_FEASIBILITY
from voltbound.formats.reader import is_model, read
from voltbound.formats.steps import steps_of
from voltbound.formats.writing import check_outputs, failures_deferred, write_bytes, write_text
from voltbound.interfaces import Engine, Machine
from voltbound.models.dispatch import Dispatch, with_demand
from voltbound.models.problem import Problem
from voltbound.models.steps import StepsChoice
from voltbound.output.pages import check_report
from voltbound.output.plots import check_picture
from voltbound.solver.workers import MOST_JOBS

FilePath: TypeAlias = str | os.PathLike[str]


def compare(
    files: FilePath | Problem | Iterable[FilePath | Problem],
    *,
    engine: str | Machine | Engine | Iterable[str | Machine | Engine] | None = None,
    network: NetworkChoice | Iterable[NetworkChoice] | None = None,
    hardware: HardwareChoice | Iterable[HardwareChoice] | None = None,
    method: str | Iterable[str] = "auto",
    peer: str | solvers.OwnPeer | Iterable[str | solvers.OwnPeer] | None = None,
    seed: int = 0,
    timing: str = "auto",
    gap: float = GAP,
    accuracy: float | Iterable[float] | None = None,
    time_limit: float = 60.0,
    demand: float | None = None,
    jobs: int = 1,
    csv: FilePath | None = None,
    plot: FilePath | None = None,
    crossover: FilePath | None = None,
    report: FilePath | None = None,
    steps: StepsChoice | None = None,
    convergence: FilePath | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Run voltbound's engines and other solvers on the same models, as `voltbound compare` does.

    voltbound runs once for each combination of `engine`, `network`, `hardware` and `method`; each, and `peer`, takes
    one value or several. Runs are made in a child process, on one thread. A solver that crashes, hangs or does not
    take a model raises nothing: its run has the status `crashed`, `hung` or `unsupported`.

    Args:
        files: Problems, model files, or folders that are searched recursively. A file in a folder that cannot be used
            is skipped with a `ModelWarning`.
        engine: `"spice"`, `"ode"` or `"highs"`. The default is all three, less `spice` if ngspice is not installed.
            A machine or engine of your own runs in this process.
        network: Families of circuits or files of cells, to set side by side. Each is also simulated alone. The
            defaults are then the engine `ode` where it can be, the hardware `bench`, and no peer but HiGHS.
        hardware: For the analog engines: a preset's name, a TOML file, or a mapping with the keys of such a file.
            The default is `"ideal"`, and on `ode` also `"bench"`.
        method: As for `voltbound.solve`.
        peer: The other solvers: `"SCIP"`, `"Clarabel"`, `"DAQP"`, `"PIQP"`, `"OSQP"`, `"ProxQP"`,
            `"coordinate-descent"`, `"ablation"`, a function, or a function's name as `"module:function"`. The function
            is called with `(path, gap, time_limit)`, and returns a mapping with `status` and `objective`, and
            optionally `bound` and `nodes`. The default is those that are installed. HiGHS always runs.
        seed: The seed of the hardware's random errors.
        timing: As for `voltbound.solve`.
        gap: The relative and the absolute optimality gap, for every solver.
        accuracy: Values for both gaps and the rows' tolerance at once, in place of `gap`. Every run is made at each.
        time_limit: Seconds of wall time for each run. It must be finite.
        demand: The demand for the tables of generating units. Other models ignore it.
        jobs: How many runs go on at once. More than one can distort the times.
        csv: A file to write, with a row for each run.
        plot: A `.png`, `.svg` or `.pdf` file to write, with the performance profile, or else with the circuits.
        crossover: Such a file with the modelled machines beside the quickest peer, over size and accuracy.
        report: An `.html` file to write, with the tables and, for several models, the profile.
        steps: The vectors of a loop, as for `voltbound.solve`. Every solver then has a run for each step, and the time
            limit holds for each.
        convergence: A picture to write, with true error against time for the modelled machines and iterative peers.
        progress: A function that is called with the number of finished runs and the total, at the start and after
            each run.

    Returns:
        The `runs`, with the `disagreements` between proven answers and the performance `profile`.

    Raises:
        InputError: If an option is invalid, a named file or peer cannot be loaded, there is no model, or an output
            cannot be written.
    """
    _check_numbers(gap=gap, time_limit=time_limit, jobs=jobs, seed=seed)
    accuracies = _accuracies(_several(accuracy), gap)
    data_sheets = _several(hardware)
    methods = _several(method) or ["auto"]
    networks = _several(network)
    compared = solvers.ours(_several(engine), data_sheets, methods, seed, timing, networks)
    compared += solvers.peers(() if networks and peer is None else _several(peer))
    given = [
        file
        for sheet, circuit in product(data_sheets or ["ideal"], networks or ["voltage"])
        for file in hardware_files(sheet, circuit)
    ]
    outputs = [csv, check_picture(plot), check_picture(crossover), check_picture(convergence), check_report(report)]
    cases: dict[Path | int, Case] = {}
    for case, problem in _cases(_several(files) or [], demand, steps):
        check_outputs(problem, outputs, [*given, steps])
        cases.setdefault(case.source.resolve() if isinstance(case.source, Path) else id(case.source), case)
    if not cases:
        raise InputError("there is no model to compare on")
    names = [case.name for case in cases.values()]
    work = [
        Job(
            case if names.count(case.name) == 1 else case._replace(name=_longer_name(case, number)),
            solver,
            Limits(level, time_limit, level) if level else Limits(gap, time_limit),
            level,
            trace=convergence is not None and level == accuracies[-1],
        )
        for number, case in enumerate(cases.values(), 1)
        for level in accuracies
        for solver in compared
    ]
    comparison = gathered(work, outcomes_of(work, jobs, progress or (lambda *_: None)), gap, time_limit)
    with failures_deferred(comparison):
        _write(comparison, csv=csv, plot=plot, crossover=crossover, convergence=convergence, report=report)
    return comparison


def _several(given: Any) -> list[Any] | None:
    """One value or several as a list. None stays None."""
    lone = isinstance(given, str | dict | os.PathLike) or not isinstance(given, Iterable)
    return None if given is None else [given] if lone else list(given)


def _check_numbers(*, gap: Any, time_limit: Any, jobs: Any, seed: int) -> None:
    mismatch_of("ideal", seed, family_of("voltage"))  # checks the seed
    for name, value in (("gap", gap), ("time_limit", time_limit)):
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"{name} must be a finite number, 0 or more; found {value!r}")
    if not (isinstance(jobs, Integral) and 1 <= int(jobs) <= MOST_JOBS):
        raise InputError(f"jobs must be a whole number from 1 to {MOST_JOBS}; found {jobs!r}")


def _accuracies(given: list[Any] | None, gap: float) -> Sequence[float | None]:
    """The accuracies from the loosest to the tightest, or one None if `gap` holds."""
    if not given:
        return [None]
    if gap != GAP:
        raise InputError("accuracy sets the gap, so give only one of the two")
    for value in given:
        if not (isinstance(value, Real) and TIGHTEST_FEASIBILITY <= float(value) <= LOOSEST_FEASIBILITY):
            wanted = f"numbers from {TIGHTEST_FEASIBILITY:g} to {LOOSEST_FEASIBILITY:g}"
            raise InputError(f"accuracy must be {wanted}; found {value!r}")
    return sorted(set(map(float, given)), reverse=True)


def _longer_name(case: Case, number: int) -> str:
    return str(case.source) if isinstance(case.source, Path) else f"{case.name} {number}"


def _cases(places: list[Any], demand: float | None, steps: StepsChoice | None) -> Iterator[tuple[Case, Problem]]:
    """Read each model. A bad file is an error if it was named, and is skipped with a warning if found in a folder."""
    for given in places:
        if isinstance(given, Problem):
            problem = with_demand(given, demand if isinstance(given, Dispatch) else None)
            yield Case.of(None, problem, None, None if steps is None else steps_of(steps, problem)), problem
            continue
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"expected a Problem, a model file or a folder; found {type(given).__name__}")
        place = Path(given)
        for file in sorted(filter(is_model, place.rglob("*"))) if place.is_dir() else [place]:
            try:
                problem = read(file)
                own = demand if isinstance(problem, Dispatch) else None
                problem = with_demand(problem, own)
                yield Case.of(file, problem, own, None if steps is None else steps_of(steps, problem)), problem
            except InputError as error:
                if file is place:
                    raise
                warnings.warn(f"skipped {error}", ModelWarning, stacklevel=3)


def _write(
    comparison: Comparison,
    *,
    csv: FilePath | None,
    plot: FilePath | None,
    crossover: FilePath | None,
    convergence: FilePath | None,
    report: FilePath | None,
) -> None:
    if csv is not None:
        write_text(Path(csv), comparison.to_csv())
    if plot is not None:
        from voltbound.output.plots.canvas import rendered

        write_bytes(Path(plot), rendered(comparison.plot(), Path(plot).suffix))
    if crossover is not None:
        from voltbound.output.plots.crossover import draw_crossover

        write_bytes(Path(crossover), draw_crossover(comparison.matches, Path(crossover).suffix))
    if convergence is not None:
        from voltbound.output.plots.convergence import draw_convergence

        write_bytes(Path(convergence), draw_convergence(comparison.convergence, Path(convergence).suffix))
    if report is not None:
        from voltbound.output.pages.comparison import write_report

        write_report(Path(report), comparison)
