"""Write a transient simulation, or a whole solve, as CSV with one row for each time point."""

import csv
import io
from pathlib import Path

import numpy as np

from voltbound.formats.writing import write_text
from voltbound.results.simulation import Simulation, waveform_columns
from voltbound.results.waveforms import SolveWaveforms

VERSION = 1
SOLVE_VERSION = 1


def write_waveforms(path: Path, simulation: Simulation) -> None:
    """Write the CSV file. No cell begins with a user's name, so a spreadsheet cannot take one for a formula."""
    columns = waveform_columns(simulation)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow([*columns, "format_version"])
    table = np.column_stack([*columns.values(), np.full(len(simulation.times), VERSION)])
    np.savetxt(text, table + 0.0, fmt="%.10g", delimiter=",")
    write_text(path, text.getvalue())


def write_solve_waveforms(path: Path, waveforms: SolveWaveforms) -> None:
    """Write a row for each moment of a pass, each check of a look and each report of progress, in order of time."""
    level, reaction = waveforms.units
    signals = {f"variable {name} ({level})": wave for name, wave in waveforms.levels.items()}
    # A row that is itself called "port 3" must not take the place of that column.
    named = {f"row {name}" if name in waveforms.ports else name: wave for name, wave in waveforms.reactions.items()}
    signals |= {f"multiplier {name} ({reaction})": wave for name, wave in (waveforms.ports | named).items()}
    checks, progress, moments = waveforms.checks, waveforms.progress, len(waveforms.times)
    times = np.concatenate([waveforms.times, checks[:, 0], progress[:, 0]])
    events = [*np.where(waveforms.is_look, "look", "signal"), *["check"] * len(checks), *["progress"] * len(progress)]
    events[-1] = "end"
    values = np.full((len(times), 5 + len(signals)), np.nan)
    values[:moments, 0], values[moments : moments + len(checks), 4] = waveforms.passes, checks[:, 1]
    values[:moments, 5:] = np.array(list(signals.values())).T.reshape(moments, len(signals))
    values[:, 1:4] = np.vstack([[0, np.nan, np.nan], progress[:, 1:]])[progress[:, 0].searchsorted(times, "right")]
    text = io.StringIO()
    header = ["modelled time (s)", "event", "pass", "nodes", "objective", "bound", "error", *signals, "format_version"]
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow(header)
    for k in np.argsort(times, kind="stable").tolist():
        cells = ("" if value != value else f"{value + 0.0:.10g}" for value in values[k].tolist())
        text.write(f"{times[k]:.12g},{events[k]},{','.join(cells)},{SOLVE_VERSION}\n")
    write_text(path, text.getvalue())
