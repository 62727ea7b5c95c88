"""The `convert` command."""

from pathlib import Path
from typing import Annotated

import typer

from voltbound.cli.common import DemandOption, FileArgument, read_model


def convert(
    file: FileArgument,
    output: Annotated[Path, typer.Argument(metavar="OUT", help="An .mps, .lp or .toml file, compressed or not.")],
    demand: DemandOption = None,
) -> None:
    """Write a model in another format."""
    from voltbound.formats.writer import write

    write(read_model(file), output, demand=demand)
