"""The commands for studies at circuit level."""

import json
from pathlib import Path
from typing import Annotated

import typer

from digital.errors import InputError
from digital.tolerances import BAND, GAP
from voltbound.cli.common import (
    Demand,
    File,
    Gap,
    Hardware,
    Json,
    Method,
    Network,
    NodeLimit,
    Plot,
    Report,
    Seed,
    TimeLimit,
    read_model,
    tell,
)
from voltbound.display import counting, simulation_summary


def netlist(
    file: File,
    network: Network = "voltage",
    hardware: Hardware = "ideal",
    seed: Seed = 0,
    demand: Demand = None,
    schematic: Annotated[
        Path | None, typer.Option(metavar="FILE.svg", help="Also draw the circuit of a small model.")
    ] = None,
) -> None:
    """Print the root relaxation as a deck for `ngspice -b`."""
    from voltbound import export
    from voltbound.formats.output import check_outputs, write_text

    if schematic and schematic.suffix.lower() != ".svg":
        raise InputError("the name of a schematic must end in .svg", str(schematic))
    problem = read_model(file)
    check_outputs(problem, [schematic], [hardware])
    deck = export.netlist(problem, network=network, hardware=hardware, seed=seed, demand=demand)
    if schematic:
        write_text(schematic, export.schematic(problem, network=network, hardware=hardware, demand=demand))
    print(deck, end="")


def simulate(
    file: File,
    engine: Annotated[str, typer.Option(metavar="auto|spice|ode", help="What simulates the network.")] = "auto",
    network: Network = "voltage",
    hardware: Hardware = "ideal",
    seed: Seed = 0,
    duration: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Of the circuit's own time; the default is until it settles."),
    ] = None,
    band: Annotated[float, typer.Option(help="It has settled within this share of full scale.")] = BAND,
    demand: Demand = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the waveforms.")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Follow the transient of the root relaxation, with no refinement."""
    from voltbound import simulation

    seen = simulation.simulate(
        read_model(file),
        engine=engine,
        network=network,
        hardware=hardware,
        seed=seed,
        duration=duration,
        band=band,
        demand=demand,
        csv=csv,
        plot=plot,
    )
    print(json.dumps(seen.to_dict(), allow_nan=False) if as_json else simulation_summary(seen))


def study(
    file: File,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="NAME=A,B,...", help="Values of a hardware parameter. Repeat to cross.")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Machines to draw for each setting.")] = 10,
    seed: Annotated[int, typer.Option(metavar="N", help="The first of their seeds.")] = 0,
    hardware: Hardware = "bench",
    engine: Annotated[str, typer.Option(metavar="ode|spice", help="What simulates the network.")] = "ode",
    method: Method = "auto",
    network: Network = "voltage",
    gap: Gap = GAP,
    time_limit: TimeLimit = None,
    node_limit: NodeLimit = None,
    demand: Demand = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Local processes; the default is one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A row for each run. Runs that it already has are not redone.")
    ] = None,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Sweep hardware parameters over many machines, each simulated and then solved on."""
    from voltbound.studies import run
    from voltbound.studies.spread import table

    swept = _swept(sweep or [])
    try:
        with counting("runs") as progress:
            rows = run.study(
                read_model(file),
                sweep=swept,
                seeds=seeds,
                seed=seed,
                hardware=hardware,
                engine=engine,
                method=method,
                network=network,
                gap=gap,
                time_limit=time_limit,
                node_limit=node_limit,
                demand=demand,
                jobs=jobs,
                scheduler=scheduler,
                csv=csv,
                plot=plot,
                report=report,
                progress=progress,
            )
    except KeyboardInterrupt:
        tell("interrupted", f"the same command resumes from {csv}" if csv else "with --csv FILE a study can resume")
        raise typer.Exit(1) from None
    print(table(rows, list(swept)))


def _swept(flags: list[str]) -> dict[str, list[float | str]]:
    swept: dict[str, list[float | str]] = {}
    for flag in flags:
        name, _, values = (part.strip().lower() for part in flag.partition("="))
        if not values or (name := name.replace("-", "_")) in swept:
            raise InputError(f"sweep takes each parameter once, as in tolerance=0.001,0.01; found {flag!r}")
        swept[name] = [_value(text.strip()) for text in values.split(",")]
    return swept


def _value(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
