"""Plan the runs of a study, and carry out those that are still missing."""

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import BrokenExecutor, Executor
from itertools import product
from math import isfinite, prod
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from voltbound.arguments import (
    HardwareChoice,
    NetworkChoice,
    engines_for,
    family_of,
    hardware_files,
    hardware_of,
    is_blind,
    mismatch_of,
    prepared,
    with_measurements,
)
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import PARAMETERS, PART_MODELS
from voltbound.digital.clock import Clock
from voltbound.digital.engines.external import is_machine, name_of
from voltbound.digital.engines.factory import usual_timing
from voltbound.digital.engines.pool import completed
from voltbound.digital.errors import InputError, VoltboundError
from voltbound.digital.tolerances import FEASIBILITY, GAP
from voltbound.formats.spice import fields
from voltbound.formats.writing import check_outputs, failures_deferred, write_bytes
from voltbound.interfaces import Machine
from voltbound.models.problem import Problem, model_of
from voltbound.output.pages import check_report
from voltbound.output.plots import check_picture
from voltbound.parsing.words import unknown
from voltbound.results.study import StudyRow
from voltbound.solver.api import solve
from voltbound.solver.workers import cluster, executor_for, usable_cores
from voltbound.studies.checkpoint import COLUMNS, Checkpoint
from voltbound.studies.fingerprint import fingerprint, identifying_parameters
from voltbound.studies.trial import MachineMaker, machine_for, run_trial

_MOST_RUNS = 1_000_000


def study(
    problem: Problem,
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
    gap: float = GAP,
    feasibility: float = FEASIBILITY,
    time_limit: float | None = None,
    node_limit: int | None = None,
    demand: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    csv: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[StudyRow]:
    """Sweep hardware parameters over many machines. Each machine is simulated once unaided, and then solved on.

    Each keyword matches the flag of `voltbound study` with that name.

    Args:
        problem: The model to solve in every run.
        sweep: The values of each parameter to sweep: the hardware's, or a `.param` of the cells. Several are crossed.
        seeds: How many machines to draw for each setting.
        seed: The first of their seeds.
        hardware: The hardware that the sweep changes, as for `solve`.
        engine: `ode` or `spice`; `auto` is `ode` unless the circuit needs ngspice. Or a machine of your own, or a
            function that makes one for each run from the mapping of the hardware's parameters and the seed.
        method: As for `solve`.
        network: As for `solve`.
        timing: As for `solve`, but `auto` is decided once for all runs, and follows the rows that `csv` already has.
        scaling: As for `simulate`. It acts on the unaided run alone.
        gap: As for `solve`.
        feasibility: As for `solve`.
        time_limit: The most seconds for each run.
        node_limit: The most nodes for each run.
        demand: As for `solve`.
        jobs: The number of local processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        executor: Carries out the runs in place of `jobs` and `scheduler`.
        csv: Where to write a row for each run. Runs that the file already holds are not redone.
        plot: Where to draw the plots, as PNG, SVG or PDF.
        report: Where to write an HTML report.
        progress: Called with the number of runs that are done, and the number in all.

    Returns:
        The rows of the CSV, as dictionaries.

    Raises:
        InputError: An option is bad, or the CSV belongs to another study.
    """
    problem, chosen = prepared(problem, demand), hardware_of(hardware)
    base = {name: getattr(chosen, name) for name in PARAMETERS if name not in chosen.unmeasured}
    base |= {"base": chosen.base} if chosen.unmeasured else {}  # for a figure that the model turns out not to give
    family = family_of(network)
    swept = _checked_sweep(sweep or {}, base, family)
    jobs = jobs if jobs is not None else 1 if is_machine(engine) else usable_cores()
    if engine == "auto":
        engine = "spice" if family.needs_ngspice or chosen.part_models else "ode"
    if not (isinstance(seeds, Integral) and 1 <= seeds * prod(map(len, swept.values())) <= _MOST_RUNS):
        raise InputError(f"seeds must be 1 or more, and give at most {_MOST_RUNS:,} runs; found {seeds!r}")
    if engine == "highs":
        engines = engines_for(chosen, family)
        raise InputError(f"highs is a digital solver, so it has no hardware to study; choose the engine {engines}")
    options: dict[str, Any] = {"engine": engine, "method": method, "network": family, "gap": gap}
    options |= {"time_limit": time_limit, "node_limit": node_limit}
    options |= {"feasibility": feasibility} if feasibility != FEASIBILITY else {}  # older fingerprints lack it
    _check_options(problem, base, swept, seed, seeds, jobs, executor, options | {"timing": timing})
    check_outputs(problem, [csv, check_picture(plot), check_report(report)], hardware_files(hardware, network))
    fixed = identifying_parameters(chosen, swept)
    usual = usual_timing(model := model_of(problem), nonideal=bool(swept) or not chosen.ideal)
    named = options | {"engine": _engine_name(engine), "network": family.identity}
    named |= {"scaling": scaling} if is_blind(scaling) else {}
    usual = usual if isinstance(engine, str) else "steady"
    studies = {
        name: fingerprint(model, fixed, named if name == "steady" else named | {"timing": name})
        for name in ((usual, "steady", "transient") if timing == "auto" else (timing,))
    }
    checkpoint = Checkpoint(None if csv is None else Path(csv), list(swept), studies)
    options["timing"] = named["timing"] = checkpoint.timing
    keys = list(product(*swept.values(), range(seed, seed + seeds)))
    missing = {
        key: (problem, *_setting(base, options, dict(zip(swept, key, strict=False))), key[-1], scaling)
        for key in keys
        if key not in checkpoint.rows
    }
    done, tell = len(keys) - len(missing), progress or (lambda *_: None)
    tell(done, len(keys))
    if missing:
        elsewhere = scheduler is not None and executor is None
        with cluster(str(scheduler)) if elsewhere else executor_for(min(jobs, len(missing)), executor) as workers:
            for key, figures in _run_all(missing, workers):
                checkpoint.add(key, figures)
                tell(done := done + 1, len(keys))
    with failures_deferred(rows := [checkpoint.rows[key] for key in keys]):
        checkpoint.rewrite(keys)
        if plot is not None:
            from voltbound.output.plots.studies import draw_study

            write_bytes(Path(plot), draw_study(rows, list(swept), Path(plot).suffix))
        if report is not None:
            from voltbound.output.pages.study import write_report

            shown = named | {"network": family.name, "scaling": scaling}
            write_report(Path(report), problem, rows, list(swept), with_measurements(chosen), shown)
    return rows


def _engine_name(engine: Any) -> str:
    return engine if isinstance(engine, str) else name_of(engine) if is_machine(engine) else "made by a function"


def _setting(
    base: dict[str, Any], options: dict[str, Any], values: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The hardware and the options with these values of the swept parameters."""
    own = {name: value for name, value in values.items() if name not in PARAMETERS}
    hardware = base | {name: value for name, value in values.items() if name in PARAMETERS}
    return hardware, options | {"network": options["network"].with_parameters(own)} if own else options


def _checked_sweep(
    sweep: Mapping[str, Iterable[float | str]], base: dict[str, Any], family: Family
) -> dict[str, list[Any]]:
    if not isinstance(sweep, Mapping):
        raise InputError(f"sweep must map hardware parameters to lists of values; found {sweep!r}")
    swept = {}
    for name, values in sweep.items():
        if name in (*PART_MODELS, "spice_options"):
            raise InputError(f"sweep: {name} cannot be swept; run a study for each hardware file")
        if own := str(name).lower() in family.parameters:
            name = name.lower()
        elif name not in PARAMETERS:
            kind = "parameter" if family.parameters else "hardware parameter"
            raise InputError(f"sweep: {unknown(kind, str(name), [*PARAMETERS, *family.parameters])}")
        if own and (name in PARAMETERS or name in COLUMNS):
            raise InputError(f"sweep: a study has a {name} of its own, so rename that .param", family.name)
        if isinstance(values, str) or not isinstance(values, Iterable) or not (values := list(values)):
            raise InputError(f"sweep: {name} needs a list of values; found {values!r}")
        checked = (_number(name, x) if own else getattr(hardware_of(base | {name: x}), name) for x in values)
        swept[name] = list(dict.fromkeys(checked))
    return swept


def _number(name: str, value: Any) -> float:
    """A value of a `.param`, which may have one of SPICE's suffixes."""
    number = fields.number(value.lower()) if isinstance(value, str) else value
    if isinstance(number, bool) or not (isinstance(number, Real) and isfinite(number)):
        raise InputError(f"sweep: {name} needs finite numbers; found {value!r}")
    return float(number)


def _check_options(
    problem: Problem,
    base: dict[str, Any],
    swept: dict[str, list[Any]],
    seed: int,
    seeds: int,
    jobs: int,
    executor: Any,
    options: dict[str, Any],
) -> None:
    """Solve with a time limit of 0, which refuses whatever every run would, before any file is written."""
    for values in ({}, *({name: value} for name in swept for value in swept[name])):
        hardware, changed = _setting(base, options, values)
        mismatch_of(hardware, seed, changed["network"])
    limit = options["time_limit"]
    probe: dict[str, Any] = options | {
        "time_limit": 0 if limit is None or (isinstance(limit, int | float) and limit >= 0) else limit
    }
    if isinstance(engine := options["engine"], str):
        probe |= {"jobs": jobs, "executor": executor or Executor()}
    elif is_machine(engine):
        probe |= {"jobs": jobs, "executor": executor}
    else:
        probe["engine"] = machine_for(engine, base, seed)
    solve(problem, hardware=base, seed=seed + seeds - 1, **probe)


def _run_all(trials: Mapping[Any, tuple[Any, ...]], executor: Executor | None) -> Iterable[tuple[Any, Any]]:
    if executor is None:
        yield from ((key, run_trial(*arguments)) for key, arguments in trials.items())
        return
    keys = list(trials)
    try:
        for k, figures in completed(lambda k: executor.submit(run_trial, *trials[keys[k]]), len(keys), Clock()):
            yield keys[k], figures
    except BrokenExecutor as error:
        raise VoltboundError(f"{error}; the finished runs are kept in any CSV") from None
