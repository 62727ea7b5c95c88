"""Write the bill of materials of an op-amp circuit as CSV."""

import csv
import io
from collections.abc import Sequence

from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.opamps.components import Component, purpose
from voltbound.circuits.text import printable

VERSION = 1
_UNITS = {"resistor": "ohm", "capacitor": "F", "reference voltage": "V"}


def parts_text(components: Sequence[Component], names: Sequence[str], hardware: Hardware) -> str:
    """A row for each component. No cell begins with a user's text, so a spreadsheet cannot take one for a formula."""
    text, models = io.StringIO(), {"op-amp": hardware.amplifier_model, "diode": hardware.diode_model}
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        ["designator", "kind", "value", "unit", "tolerance", "part", "nets", "stage", "role", "format_version"]
    )
    for designator, kind, role, nets, value, stage in components:
        figures = ["", "", ""] if value is None else [f"{value:.9g}", _UNITS[kind], f"{hardware.tolerance:g}"]
        part = f"model {model.name}" if (model := models.get(kind)) else ""
        place = printable(purpose(stage, names[stage.port]))
        writer.writerow([designator, kind, *figures, part, " ".join(nets), place, role, VERSION])
    return text.getvalue()
