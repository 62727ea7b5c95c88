"""The public `study`: make every run of a sweep, and write what was asked for."""

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from itertools import product
from math import prod
from pathlib import Path

from voltbound.arguments import HardwareChoice, NetworkChoice, with_measurements
from voltbound.digital.errors import InputError
from voltbound.digital.tolerances import ABSOLUTE_GAP, FEASIBILITY, GAP
from voltbound.formats.writing import failures_deferred, write_bytes
from voltbound.interfaces import Machine
from voltbound.models.steps import StepsChoice
from voltbound.output.pages import check_report
from voltbound.output.plots import check_picture
from voltbound.studies.plan import Plan, Problems
from voltbound.studies.result import Study, check_kind
from voltbound.studies.runner import Runner
from voltbound.studies.trial import MachineMaker

_MOST_RUNS = 1_000_000


def study(
    problem: Problems,
    *,
    sweep: Mapping[str, Iterable[float | str]] | None = None,
    seeds: int = 10,
    seed: int = 0,
    hardware: HardwareChoice = "bench",
    engine: str | Machine | MachineMaker = "auto",
    method: str = "auto",
    network: NetworkChoice = "voltage",
    timing: str = "auto",
    scaling: str = "optimum",
    wiring: str = "auto",
    gap: float = GAP,
    abs_gap: float = ABSOLUTE_GAP,
    feasibility: float = FEASIBILITY,
    time_limit: float | None = None,
    node_limit: int | None = None,
    pass_limit: int | None = None,
    steps: StepsChoice | None = None,
    deadline: float | None = None,
    demand: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    csv: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    heat_map: str | os.PathLike[str] | None = None,
    deadline_plot: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Study:
    """Sweep hardware parameters over many machines. Each machine is simulated once unaided, and then solved on.

    Each keyword matches the flag of `voltbound study` with that name.

    Args:
        problem: The model to solve in every run. Several, in a list or by name, are swept as the parameter `model`.
        sweep: The values of each parameter to sweep: the hardware's, `bits` for both converters, `network`, or a
            `.param` of the cells. Text such as `"4:16"` is a range. Several are crossed.
        seeds: How many machines to draw for each setting.
        seed: The first of their seeds.
        hardware: The hardware that the sweep changes, as for `solve`.
        engine: `ode` or `spice`; `auto` is `ode` unless the circuit needs ngspice. Or a machine of your own, or a
            function that makes one for each run from the mapping of the hardware's parameters and the seed.
        method: As for `solve`.
        network: As for `solve`.
        timing: As for `solve`, but `auto` is decided once for all runs, and follows the rows that `csv` already has.
        scaling: As for `simulate`. It acts on the unaided run alone.
        wiring: As for `solve`.
        gap: As for `solve`.
        abs_gap: As for `solve`.
        feasibility: As for `solve`.
        time_limit: The most seconds for each run.
        node_limit: The most nodes for each run.
        pass_limit: The most passes for each run.
        steps: As for `solve`. A run is then the whole loop, with no unaided simulation. Limits hold for each step.
        deadline: The modelled seconds within which a step must be proven, to count in `met_deadline`.
        demand: As for `solve`.
        jobs: The number of local processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        executor: Carries out the runs in place of `jobs` and `scheduler`.
        csv: Where to write a row for each run. Runs that the file already holds are not redone.
        plot: Where to draw the plots, as PNG, SVG or PDF.
        heat_map: Where to draw heat maps over the first two sweeps, likewise.
        deadline_plot: Where to draw the yield against the deadline, likewise.
        report: Where to write an HTML report.
        progress: Called with the number of runs that are done, and the number in all.

    Returns:
        The rows of the CSV, as a list of dictionaries that also has `plot()` and `summary()`.

    Raises:
        InputError: An option is bad, or the CSV belongs to another study.
    """
    plan = Plan(problem, sweep or {}, dict(locals()))
    if seeds * prod(map(len, plan.swept.values())) > _MOST_RUNS:
        raise InputError(f"seeds must be 1 or more, and give at most {_MOST_RUNS:,} runs; found {seeds!r}")
    asked = {"spread": plot, "heat_map": heat_map, "deadline": deadline_plot}
    pictures = {kind: Path(path) for kind, path in asked.items() if path is not None}
    for kind in pictures:
        check_kind(kind, list(plan.swept))
    plan.check_outputs([csv, *map(check_picture, pictures.values()), check_report(report)])
    keys = list(product(*plan.swept.values(), range(seed, seed + seeds)))
    with Runner(plan, len(keys)) as runner:
        rows = Study(runner.rows(keys, lambda done: progress and progress(done, len(keys))), list(plan.swept))
    with failures_deferred(rows):
        runner.checkpoint.rewrite(keys)
        for kind, path in pictures.items():
            from voltbound.output.plots.canvas import rendered

            write_bytes(path, rendered(rows.plot(kind), path.suffix))
        if report is not None:
            from voltbound.output.pages.study import write_report

            options, sheet = plan.described(runner.checkpoint.timing), with_measurements(plan.hardware)
            write_report(Path(report), list(plan.problems.values()), rows, list(plan.swept), sheet, options)
    return rows
