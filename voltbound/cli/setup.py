"""The commands for a new installation."""

import shutil
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from voltbound.circuits.text import printable
from voltbound.digital.errors import InputError


def examples(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new folder.")] = Path("examples"),
) -> None:
    """Copy the bundled examples."""
    installed = [
        Path(str(file.locate())) for file in metadata.files("voltbound") or () if file.parent.name == "examples"
    ]
    files = sorted(filter(Path.is_file, installed or (Path(__file__).parents[2] / "examples").glob("*")))
    try:
        folder.mkdir(parents=True)
        try:
            for file in files:
                shutil.copyfile(file, folder / file.name)
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)  # it is new, and would stand in the way of another try
            raise
    except OSError as error:
        raise InputError(f"cannot copy the examples here: {error.strerror}", str(folder)) from None
    print(printable(f"Copied {len(files)} files. Try: voltbound solve {folder / 'turbines.toml'}"))


def doctor() -> None:
    """Show what is installed, and how to install the rest."""
    from voltbound.cli.doctor import examine

    findings = examine()
    for finding in findings:
        print(f"{finding.subject:11} {finding.state:8} {printable(finding.detail)}")
    raise typer.Exit(int(any(finding.state == "broken" for finding in findings)))
