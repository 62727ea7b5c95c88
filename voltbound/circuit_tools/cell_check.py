"""Check a file of a user's own cells."""

import os
from contextlib import closing
from pathlib import Path

from voltbound.arguments import HardwareChoice, cells_of, hardware_files, mismatch_of
from voltbound.digital.engines.cell_check import Examination, Trial
from voltbound.digital.engines.factory import EngineFactory
from voltbound.digital.errors import InputError
from voltbound.formats.writing import check_outputs, write_bytes
from voltbound.output.plots import check_picture
from voltbound.results.cell_check import CellCheck, CellFault, CellResponse


def check_cells(
    file: str | os.PathLike[str], *, hardware: HardwareChoice = "bench", plot: str | os.PathLike[str] | None = None
) -> CellCheck:
    """Drive each cell of a file alone in ngspice, and say what is wrong, as `voltbound check-cells` does.

    Args:
        file: A SPICE file with the subcircuits `VARIABLE` and `ROW`. See docs/guides/cells.md.
        hardware: A preset's name, a TOML file, or a mapping with the keys of such a file. It gives the full scale,
            the supplies and the time constant.
        plot: A `.png`, `.svg` or `.pdf` file to write, with a plot of the responses.

    Returns:
        The faults, the measured speed and the responses. It is true if there is no fault.

    Raises:
        InputError: If the file cannot be read as cells, ngspice is not installed, or the plot cannot be written.
    """
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"expected the path of a file of cells; found {file!r}")
    family = cells_of(file)
    mismatch = mismatch_of(hardware, 0, family)
    check_outputs(None, [check_picture(plot)], hardware_files(hardware, family))
    sheet = mismatch.hardware
    with closing(EngineFactory("spice", family, mismatch=mismatch).board()) as board:
        found = Examination(board.simulator, family, sheet, quick=False)
    check = CellCheck(
        network=family.name,
        hardware=sheet.name,
        cells=tuple(name.upper() for name in family.file.names),
        faults=tuple(CellFault(each.cell, each.kind, each.text, each.file, each.line) for each in found.faults),
        time_constant=found.time_constant,
        expected_time_constant=sheet.resistance * sheet.capacitance,
        parameters=dict(family.parameters),
        responses=tuple(_in_volts(trial, sheet.full_scale) for trial in found.trials),
    )
    if plot is not None:
        from voltbound.output.plots.cells import draw_cells

        write_bytes(Path(plot), draw_cells(check, Path(plot).suffix))
    return check


def _in_volts(trial: Trial, full_scale: float) -> CellResponse:
    volts = trial.response.outputs * full_scale
    if trial.inputs is not None:
        return CellResponse(trial.title, "activity", trial.inputs * full_scale, {"y": volts[-1]})
    return CellResponse(trial.title, "time", trial.response.times, dict(zip(trial.labels, volts.T, strict=True)))
