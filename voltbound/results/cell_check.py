"""What `check_cells` returns, and its summary for a terminal."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from voltbound.circuits.text import printable, with_prefix
from voltbound.digital.errors import located
from voltbound.numerics.arrays import Floats
from voltbound.results.text import aligned

JSON_VERSION = 1


class CellFault(NamedTuple):
    """Something that is wrong with a cell.

    Attributes:
        cell: `VARIABLE`, `ROW` or `COEFFICIENT`.
        kind: `sign`, `limit`, `speed`, `stuck`, `value`, `oscillation`, `saturation` or `simulation`.
        text: What was seen, in words.
        file: The file that holds the cell.
        line: The line of its `.subckt`, or of the element that ngspice complained of.
    """

    cell: str
    kind: str
    text: str
    file: str
    line: int


class CellResponse(NamedTuple):
    """One panel of the plot.

    Attributes:
        title: Which cell was driven, and how.
        against: `time`, in seconds, or `activity`, in volts.
        points: The values of that quantity.
        volts: The outputs at those points, by the label of each.
    """

    title: str
    against: str
    points: Floats
    volts: dict[str, Floats]


@dataclass(frozen=True, kw_only=True, eq=False)
class CellCheck:
    """The outcome of `check_cells`. It is true if nothing is wrong, and `str()` gives a summary.

    Attributes:
        network: The path of the file, as it was given.
        hardware: The name of the hardware description.
        cells: The names of the cells that the file has.
        faults: What is wrong, as named tuples `(cell, kind, text, file, line)`.
        time_constant: The seconds in which a `VARIABLE` moves by its gradient, or None if it does not descend.
        expected_time_constant: The data sheet's, which is its resistance times its capacitance.
        parameters: The file's `.param`s that the cells use, which a study can sweep.
        responses: The waveforms, as named tuples `(title, against, points, volts)`.
    """

    network: str
    hardware: str
    cells: tuple[str, ...]
    faults: tuple[CellFault, ...]
    time_constant: float | None
    expected_time_constant: float
    parameters: dict[str, float]
    responses: tuple[CellResponse, ...] = field(repr=False)

    def __bool__(self) -> bool:
        return not self.faults

    def __str__(self) -> str:
        faulty, count = {fault.cell for fault in self.faults}, len(self.faults)
        lines = [
            ("verdict", f"{count} fault{'s' * (count > 1)}" if count else "the cells work"),
            ("cells", ", ".join(f"{cell} {'fails' if cell in faulty else 'passes'}" for cell in self.cells)),
        ]
        if self.time_constant is not None:
            measured, expected = (with_prefix(each, "s") for each in (self.time_constant, self.expected_time_constant))
            lines.append(("speed", f"a time constant of {measured}, and the data sheet's is {expected}"))
        if self.parameters:
            lines.append(("parameters", ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())))
        lines += [("network", self.network), ("hardware", self.hardware)]
        lines += [("fault", located(fault.text, fault.file, fault.line)) for fault in self.faults]
        return aligned([(label, printable(text)) for label, text in lines])

    def to_dict(self) -> dict[str, Any]:
        """Convert to the object that `--json` prints.

        Returns:
            A dictionary of `format_version`, `passed` and every field but the responses.
        """
        figures = {name: value for name, value in vars(self).items() if name != "responses"}
        lists = {"cells": list(self.cells), "faults": [fault._asdict() for fault in self.faults]}
        return {"format_version": JSON_VERSION, "passed": bool(self), **figures, **lists}
