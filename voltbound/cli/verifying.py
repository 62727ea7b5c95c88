"""The `verify` command."""

import json
from pathlib import Path
from typing import Annotated

import typer

from voltbound.cli.common import DemandOption, JsonOption, read_model
from voltbound.digital.errors import InputError
from voltbound.digital.tolerances import FEASIBILITY


def verify(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A VIPR certificate, a .sol file, or the readings of a test bench.")
    ],
    model: Annotated[
        Path | None, typer.Argument(metavar="[MODEL]", help="The model that it must state, or meet.")
    ] = None,
    feasibility: Annotated[
        float, typer.Option(help="A solution may miss a row by this share of its size.")
    ] = FEASIBILITY,
    expected: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="What --testbench expects; FILE is the simulator's output.")
    ] = None,
    demand: DemandOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check a certificate in exact arithmetic, a solution against its model, or the readings of a test bench.

    Exits 0 if it holds, 1 if it does not, and 2 on bad input.
    """
    from voltbound.formats.readings import is_expected
    from voltbound.verification import api

    if model and any(map(is_expected, (file, model))):
        raise InputError("to check a test bench, run: voltbound verify OUTPUT --expected FILE.csv")
    problem = read_model(model) if model else None
    outcome = api.verify(file, problem, feasibility=feasibility, demand=demand, expected=expected)
    print(json.dumps(outcome.to_dict(), allow_nan=False) if as_json else outcome)
    raise typer.Exit(0 if outcome else 1)
