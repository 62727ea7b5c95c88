"""The command that says which parts of a circuit matter."""

import json
from pathlib import Path
from typing import Annotated

import typer

from voltbound.cli.common import (
    DemandOption,
    DurationOption,
    FileArgument,
    HardwareOption,
    NetworkOption,
    PlotOption,
    ScalingOption,
    SeedOption,
    read_model,
)
from voltbound.digital.tolerances import BAND


def sensitivity(
    file: FileArgument,
    engine: Annotated[str, typer.Option(metavar="auto|spice|ode", help="The equations are ode's with any.")] = "auto",
    network: NetworkOption = "opamp",
    hardware: HardwareOption = "ideal",
    seed: SeedOption = 0,
    duration: DurationOption = None,
    band: Annotated[float, typer.Option(help="One part may move the answer by a fifth of this share.")] = BAND,
    scaling: ScalingOption = "optimum",
    demand: DemandOption = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a row for each part.")] = None,
    plot: PlotOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list, with an object for each part.")] = False,
) -> None:
    """Rank the parts by their effect on the bare circuit's answer."""
    from voltbound.circuit_tools import sensitivities
    from voltbound.formats.writing import failures_deferred
    from voltbound.results.sensitivity import VERSION, sensitivity_table

    with failures_deferred():
        rows = sensitivities.sensitivity(
            read_model(file),
            engine=engine,
            network=network,
            hardware=hardware,
            seed=seed,
            duration=duration,
            band=band,
            scaling=scaling,
            demand=demand,
            csv=csv,
            plot=plot,
        )
        versioned = [{**row, "format_version": VERSION} for row in rows]
        print(json.dumps(versioned, allow_nan=False) if as_json else sensitivity_table(rows))
