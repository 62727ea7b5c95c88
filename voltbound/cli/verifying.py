"""The `verify` command."""

import json
from pathlib import Path
from typing import Annotated

import typer

from voltbound.cli.common import DemandOption, JsonOption, read_model
from voltbound.digital.tolerances import FEASIBILITY


def verify(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A VIPR certificate or a .sol file, compressed or not.")],
    model: Annotated[
        Path | None, typer.Argument(metavar="[MODEL]", help="The model that it must state, or meet.")
    ] = None,
    feasibility: Annotated[
        float, typer.Option(help="A solution may miss a row by this share of its size.")
    ] = FEASIBILITY,
    demand: DemandOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check a certificate in exact arithmetic, or a solution against its model.

    Exits 0 if it holds, 1 if it does not, and 2 on bad input.
    """
    from voltbound.verification import api

    outcome = api.verify(file, read_model(model) if model else None, feasibility=feasibility, demand=demand)
    print(json.dumps(outcome.to_dict(), allow_nan=False) if as_json else outcome)
    raise typer.Exit(0 if outcome else 1)
