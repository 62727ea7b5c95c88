"""The commands that run many machines: `study` and `design`."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from voltbound.cli.common import (
    DemandOption,
    FeasibilityOption,
    GapOption,
    HardwareOption,
    JsonOption,
    MethodOption,
    NetworkOption,
    NodeLimitOption,
    PlotOption,
    ReportOption,
    ScalingOption,
    StepsOption,
    TimeLimitOption,
    TimingOption,
    WiringOption,
    read_model,
    tell,
)
from voltbound.cli.progress import counting
from voltbound.digital.errors import InputError
from voltbound.digital.tolerances import ABSOLUTE_GAP, FEASIBILITY, GAP

_Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="One model or several, in any format.")]
_Seeds = Annotated[int, typer.Option(metavar="N", help="Machines to draw for each setting.")]
_Seed = Annotated[int, typer.Option(metavar="N", help="The first of their seeds.")]
_Engine = Annotated[str, typer.Option(metavar="auto|ode|spice", help="The simulator; auto is ode if it can be.")]
_AbsGap = Annotated[float, typer.Option(help="Or at this gap, in the objective's units.")]
_PassLimit = Annotated[int | None, typer.Option(metavar="N", help="Stop a solve after this many passes.")]
_Deadline = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Count the steps that are proven within this modelled time.")
]
_Jobs = Annotated[int | None, typer.Option(metavar="N", help="Local processes; the default is one a core.")]
_Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
_Csv = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A row for each run. Runs that it already has are not redone.")
]
_VALUES = "NAME=A,B,...|LOW:HIGH"
_PARAMETER = "Values of a hardware parameter, of bits, of network, or of a .param of the cells. Repeat to cross."


def study(
    files: _Files,
    sweep: Annotated[list[str] | None, typer.Option(metavar=_VALUES, help=_PARAMETER)] = None,
    seeds: _Seeds = 10,
    seed: _Seed = 0,
    hardware: HardwareOption = "bench",
    engine: _Engine = "auto",
    method: MethodOption = "auto",
    network: NetworkOption = "voltage",
    timing: TimingOption = "auto",
    scaling: ScalingOption = "optimum",
    wiring: WiringOption = "auto",
    gap: GapOption = GAP,
    abs_gap: _AbsGap = ABSOLUTE_GAP,
    feasibility: FeasibilityOption = FEASIBILITY,
    time_limit: TimeLimitOption = None,
    node_limit: NodeLimitOption = None,
    pass_limit: _PassLimit = None,
    steps: StepsOption = None,
    deadline: _Deadline = None,
    demand: DemandOption = None,
    jobs: _Jobs = None,
    scheduler: _Scheduler = None,
    csv: _Csv = None,
    plot: PlotOption = None,
    heat_map: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw heat maps over two sweeps.")] = None,
    deadline_plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw yield against deadline.")] = None,
    report: ReportOption = None,
) -> None:
    """Sweep hardware parameters over many machines, each simulated and then solved on."""
    options = {name: value for name, value in locals().items() if name not in ("files", "sweep")}
    from voltbound.formats.writing import failures_deferred
    from voltbound.studies import run

    swept = _swept("sweep", sweep or [])
    with failures_deferred():
        with _resumable("study", csv) as progress:
            rows = run.study(_models(files), sweep=swept, progress=progress, **options)
        print(rows)


def design(
    files: _Files,
    ranges: Annotated[list[str] | None, typer.Option("--range", metavar=_VALUES, help=_PARAMETER)] = None,
    minimize: Annotated[str, typer.Option(metavar="energy|time|cost", help="The modelled figure to lower.")] = "energy",
    min_yield: Annotated[
        float, typer.Option(metavar="SHARE", help="The least share of solves to prove, within any deadline.")
    ] = 0.9,
    runs: Annotated[int | None, typer.Option(metavar="N", help="Try no new setting after this many runs.")] = None,
    seeds: _Seeds = 10,
    seed: _Seed = 0,
    hardware: HardwareOption = "bench",
    engine: _Engine = "auto",
    method: MethodOption = "auto",
    network: NetworkOption = "voltage",
    timing: TimingOption = "auto",
    wiring: WiringOption = "auto",
    gap: GapOption = GAP,
    abs_gap: _AbsGap = ABSOLUTE_GAP,
    feasibility: FeasibilityOption = FEASIBILITY,
    time_limit: TimeLimitOption = None,
    node_limit: NodeLimitOption = None,
    pass_limit: _PassLimit = None,
    steps: StepsOption = None,
    deadline: _Deadline = None,
    demand: DemandOption = None,
    jobs: _Jobs = None,
    scheduler: _Scheduler = None,
    csv: _Csv = None,
    winner: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the winner's hardware file.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the Pareto front.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Search ranges of parameters for the least energy, time or cost at a required yield."""
    options = {name: value for name, value in locals().items() if name not in ("files", "ranges", "as_json")}
    from voltbound.formats.writing import failures_deferred
    from voltbound.studies.design import design as search

    space = _swept("range", ranges or [])
    with failures_deferred():
        with _resumable("design", csv) as progress:
            found = search(_models(files), ranges=space, progress=progress, **options)
        print(json.dumps(found.to_dict(), allow_nan=False) if as_json else found)
    raise typer.Exit(0 if found.winner else 1)


def _models(files: list[Path]) -> Any:
    return read_model(files[0]) if len(files) == 1 else [read_model(file) for file in files]


@contextmanager
def _resumable(noun: str, csv: Path | None) -> Iterator[Callable[[int, int], None]]:
    try:
        with counting("runs") as progress:
            yield progress
    except KeyboardInterrupt:
        tell("interrupted", f"the same command resumes from {csv}" if csv else f"with --csv FILE a {noun} can resume")
        raise typer.Exit(1) from None


def _swept(option: str, flags: list[str]) -> dict[str, list[float | str]]:
    swept: dict[str, list[float | str]] = {}
    for flag in flags:
        name, _, values = (part.strip() for part in flag.partition("="))
        if not values or (name := name.lower().replace("-", "_")) in swept:
            raise InputError(f"{option} takes each parameter once, as in tolerance=0.001,0.01; found {flag!r}")
        swept[name] = [text.strip() if name == "network" else _value(text.strip()) for text in values.split(",")]
    return swept


def _value(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.lower()
