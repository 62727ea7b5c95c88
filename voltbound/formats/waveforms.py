"""Write a transient simulation as CSV, with one row for each time point."""

import csv
import io
from pathlib import Path

import numpy as np

from voltbound.formats.writing import write_text
from voltbound.results.simulation import Simulation

VERSION = 1


def write_waveforms(path: Path, simulation: Simulation) -> None:
    """Write the CSV file. No cell begins with a user's name, so a spreadsheet cannot take one for a formula."""
    level, reaction = simulation.units
    columns = {"time (s)": simulation.times, "objective": simulation.objectives, "power (W)": simulation.power}
    columns |= {f"variable {name} ({level})": wave for name, wave in simulation.levels.items()}
    columns |= {f"multiplier {name} ({reaction})": wave for name, wave in simulation.reactions.items()}
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow([*columns, "format_version"])
    table = np.column_stack([*columns.values(), np.full(len(simulation.times), VERSION)])
    np.savetxt(text, table + 0.0, fmt="%.10g", delimiter=",")
    write_text(path, text.getvalue())
