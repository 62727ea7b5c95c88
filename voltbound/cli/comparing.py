"""The command that compares solvers."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from voltbound.cli.common import (
    DemandOption,
    GapOption,
    JsonOption,
    ReportOption,
    SeedOption,
    StepsOption,
    TimingOption,
    numbers,
)
from voltbound.cli.progress import counting
from voltbound.digital.tolerances import GAP


def _list(names: str, text: str) -> Any:
    return typer.Option(metavar=f"{names},...", help=text)


def compare(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Models, or folders of them.")],
    engine: Annotated[list[str] | None, _list("spice|ode|highs", "Our engines; the default is all three.")] = None,
    network: Annotated[list[str] | None, _list("FAMILY|FILE", "Set these circuits side by side, on bench.")] = None,
    hardware: Annotated[list[str] | None, _list("PRESET|FILE", "The default is ideal, and bench on ode.")] = None,
    method: Annotated[list[str] | None, _list("NAME", "Our methods; the default is auto.")] = None,
    peer: Annotated[
        list[str] | None,
        _list(
            "NAME|MODULE:FUNCTION",
            "Beside HiGHS: SCIP, Clarabel, DAQP, PIQP, OSQP, ProxQP, coordinate-descent or ablation. "
            "The default is those installed.",
        ),
    ] = None,
    seed: SeedOption = 0,
    timing: TimingOption = "auto",
    gap: GapOption = GAP,
    accuracy: Annotated[list[str] | None, _list("1e-2,1e-6", "Run at each of these gaps and rows' tolerances.")] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each run.")] = 60.0,
    demand: DemandOption = None,
    steps: StepsOption = None,
    jobs: Annotated[int, typer.Option(metavar="N", help="Runs at once; more than one can blur the times.")] = 1,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a row for each run.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the profile, or the circuits.")] = None,
    crossover: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the modelled machines beside the quickest peer.")
    ] = None,
    convergence: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw each iterative solver's true error against time."),
    ] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run our engines beside pure digital solvers, or circuits beside one another.

    Exits 1 if two proven answers disagree, and 2 on bad input.
    """
    from voltbound.comparison import run
    from voltbound.formats.writing import failures_deferred

    with failures_deferred():
        with counting("runs") as progress:
            comparison = run.compare(
                files,
                engine=_split(engine),
                network=_split(network),
                hardware=_split(hardware),
                method=_split(method) or "auto",
                peer=_split(peer),
                seed=seed,
                timing=timing,
                gap=gap,
                accuracy=[value for flag in accuracy or () for value in numbers("accuracy", flag)],
                time_limit=time_limit,
                demand=demand,
                jobs=jobs,
                csv=csv,
                plot=plot,
                crossover=crossover,
                report=report,
                steps=steps,
                convergence=convergence,
                progress=progress,
            )
        print(json.dumps(comparison.to_dict(), allow_nan=False) if as_json else comparison)
    raise typer.Exit(int(bool(comparison.disagreements)))


def _split(flags: list[str] | None) -> list[str] | None:
    """A flag may be repeated, or list its values between commas."""
    parts = ([flag] if Path(flag).is_file() else flag.split(",") for flag in flags or ())
    return [value.strip() for values in parts for value in values] or None
