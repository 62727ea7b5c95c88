"""The commands for studies at circuit level."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from voltbound.cli.common import (
    DemandOption,
    DurationOption,
    FileArgument,
    HardwareOption,
    JsonOption,
    NetworkOption,
    PlotOption,
    ScalingOption,
    SeedOption,
    StepsOption,
    read_model,
)
from voltbound.digital.errors import InputError
from voltbound.digital.tolerances import BAND


def netlist(
    file: FileArgument,
    network: Annotated[
        str | None,
        typer.Option(
            metavar="FAMILY|FILE", help="As for solve. The default is voltage, or opamp where real parts are needed."
        ),
    ] = None,
    hardware: HardwareOption = "ideal",
    seed: SeedOption = 0,
    demand: DemandOption = None,
    schematic: Annotated[
        Path | None, typer.Option(metavar="FILE.svg", help="Also draw the circuit; a large one takes several sheets.")
    ] = None,
    portable: Annotated[bool, typer.Option("--portable", help="Write plain SPICE, for any simulator.")] = False,
    parts: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Also write the bill of materials.")] = None,
    scaling: ScalingOption = "optimum",
    board: Annotated[bool, typer.Option("--board", help="Export the whole board that --wiring fixed drives.")] = False,
    channels: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Also list the board's channels; implies --board.")
    ] = None,
    kicad: Annotated[
        Path | None, typer.Option(metavar="FILE.net", help="Also write a netlist for KiCad; implies --board.")
    ] = None,
) -> None:
    """Print the root relaxation, or the whole board, as a deck for `ngspice -b`."""
    from voltbound.arguments import hardware_files, prepared
    from voltbound.circuit_tools import export
    from voltbound.formats.writing import check_outputs, failures_deferred, write_text

    if schematic and schematic.suffix.lower() != ".svg":
        raise InputError("the name of a schematic must end in .svg", str(schematic))
    board = board or bool(channels or kicad)
    problem, family = prepared(read_model(file), demand), export.network_for(network, portable or bool(parts), board)
    circuit: dict[str, Any] = {"network": family, "hardware": hardware, "scaling": scaling, "board": board}
    drawings: dict[Path, str] = {}
    if schematic and export.drawn_size(problem) > export.LARGEST_DRAWN:
        for name, text in export.schematic_sheets(problem, **circuit).items():
            drawings[schematic if name == "contents" else schematic.with_stem(f"{schematic.stem}-{name}")] = text
    elif schematic:
        drawings[schematic] = export.schematic(problem, **circuit)
    check_outputs(problem, [*drawings, parts, channels, kicad], hardware_files(hardware, network or "voltage"))
    with failures_deferred():
        deck = export.netlist(
            problem, **circuit, seed=seed, portable=portable, parts=parts, channels=channels, kicad=kicad
        )
        for path, text in drawings.items():
            write_text(path, text)
        print(deck, end="")


def simulate(
    file: FileArgument,
    engine: Annotated[str, typer.Option(metavar="auto|spice|ode", help="What simulates the network.")] = "auto",
    network: NetworkOption = "voltage",
    hardware: HardwareOption = "ideal",
    seed: SeedOption = 0,
    duration: DurationOption = None,
    band: Annotated[float, typer.Option(help="It has settled within this share of full scale.")] = BAND,
    scaling: ScalingOption = "optimum",
    demand: DemandOption = None,
    steps: StepsOption = None,
    period: Annotated[float | None, typer.Option(metavar="SECONDS", help="How long each of the steps holds.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the waveforms.")] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Follow the transient of the root relaxation, with no refinement."""
    from voltbound.circuit_tools import transient
    from voltbound.formats.writing import failures_deferred

    with failures_deferred():
        seen = transient.simulate(
            read_model(file),
            engine=engine,
            network=network,
            hardware=hardware,
            seed=seed,
            duration=duration,
            band=band,
            scaling=scaling,
            demand=demand,
            steps=steps,
            period=period,
            csv=csv,
            plot=plot,
        )
        print(json.dumps(seen.to_dict(), allow_nan=False) if as_json else seen)
