"""The flags and the messages that commands share."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from voltbound.circuits.text import printable
from voltbound.digital.errors import InputError, ModelWarning

if TYPE_CHECKING:
    from voltbound.models.problem import Problem

FileArgument = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="An MPS, QPS, LP, TOML, NL, SMPS, CSV, XLSX or GraphML model, compressed or not."
    ),
]
MethodOption = Annotated[
    str, typer.Option(metavar="auto|branch|benders|nested|support|leontief", help="What the digital controller runs.")
]
NetworkOption = Annotated[
    str,
    typer.Option(metavar="FAMILY|FILE", help="A family of circuits, such as opamp or projection, or a file of cells."),
]
HardwareOption = Annotated[
    str,
    typer.Option(
        metavar="PRESET|FILE", help="The parts: ideal, precision, bench, chip, fabricated, crossbar, or a TOML file."
    ),
]
TimingOption = Annotated[
    str, typer.Option(metavar="auto|transient|steady", help="Follow the circuit's true transient, or jump to its rest.")
]
WiringOption = Annotated[
    str, typer.Option(metavar="auto|fixed", help="With fixed, one network is loaded, and only its sources change.")
]
ScalingOption = Annotated[
    str,
    typer.Option(
        metavar="optimum|blind", help="Scale the bare circuit from the exact optimum, or from the model alone."
    ),
]
SeedOption = Annotated[int, typer.Option(metavar="N", help="Which machine of that hardware: its errors and its noise.")]
GapOption = Annotated[float, typer.Option(help="Stop at this gap, as a share of max(1, |objective|).")]
FeasibilityOption = Annotated[float, typer.Option(help="Meet each row to this share of its size.")]
TimeLimitOption = Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop a solve after this long.")]
StepsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A loop: the vectors of each step, as CSV or .npz.")
]
NodeLimitOption = Annotated[int | None, typer.Option(metavar="N", help="Stop a solve after this many tree nodes.")]
DemandOption = Annotated[
    float | None, typer.Option(metavar="MW", help="The load that a table of generating units meets.")
]
DurationOption = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Of the circuit's own time; the default is until it settles.")
]
ReportOption = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write one page that works offline.")]
PlotOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the plots, as PNG, SVG or PDF.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]


def read_model(file: Path) -> "Problem":
    from voltbound.formats.reader import read

    return read(file)


@contextmanager
def warnings_told() -> Iterator[None]:
    tell_once = cache(tell)  # a file can be read several times in one command
    with warnings.catch_warnings():
        warnings.simplefilter("default", ModelWarning)
        warnings.showwarning = lambda message, *_, **__: tell_once("warning", str(message))
        yield


def tell(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} must be numbers with commas between them; found {text!r}") from None
