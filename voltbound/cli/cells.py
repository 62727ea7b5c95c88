"""The `check-cells` command."""

import json
from typing import Annotated

import typer

from voltbound.cli.common import HardwareOption, JsonOption, PlotOption


def check_cells(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A SPICE file with the subcircuits VARIABLE and ROW.")],
    hardware: HardwareOption = "bench",
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Drive each of your own cells alone, and say what is wrong.

    Exits 0 if they work, 1 if they have a fault, and 2 on bad input.
    """
    from voltbound.circuit_tools import cell_check
    from voltbound.formats.writing import failures_deferred

    with failures_deferred():
        check = cell_check.check_cells(file, hardware=hardware, plot=plot)
        print(json.dumps(check.to_dict(), allow_nan=False) if as_json else check)
    raise typer.Exit(0 if check else 1)
