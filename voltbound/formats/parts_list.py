"""Write the bill of materials of a circuit as CSV."""

import csv
import io
from collections.abc import Sequence

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.export.board import DECOUPLING
from voltbound.circuits.export.components import UNITS, components_of
from voltbound.circuits.export.packages import packages_of
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Sources
from voltbound.circuits.text import printable

VERSION = 1


def parts_text(circuit: Circuit, sources: Sources, names: Sequence[str], hardware: Hardware) -> str:
    """A row for each component. No cell begins with a user's text, so a spreadsheet cannot take one for a formula."""
    text, models = io.StringIO(), {"op-amp": hardware.amplifier_model, "diode": hardware.diode_model}
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        ["designator", "kind", "value", "unit", "tolerance", "part", "nets", "stage", "role", "format_version"]
    )
    components = components_of(circuit, circuit.settings(sources))
    packed = {  # only a whole board has packages
        unit.designator: f"{package.reference}{letter} {package.chip.name}"
        for package in packages_of(components if any(part.kind == "header" for part in components) else [])
        for letter, unit in zip("ABCD", package.units, strict=False)
    }
    for part in components:
        unit, nets = UNITS.get(part.parts.kind), part.nets
        figures = [f"{part.value:.9g}", unit, f"{hardware.tolerance:g}"] if unit else ["", "", ""]
        if part.parts.role == DECOUPLING:  # any tolerance will do
            figures[2] = ""
        if part.kind == "op-amp":  # its + input comes last, and only if it is not grounded
            nets = nets[1:] if nets[0] == "0" else (*nets[1:], nets[0])
        model = f"model {own.name}" if (own := models.get(part.kind)) else ""
        model = ", ".join(filter(None, [packed.get(part.designator), model]))
        place = printable(circuit.purposes[part.stage].format(names[circuit.stage_port[part.stage]]))
        writer.writerow([part.designator, part.kind, *figures, model, " ".join(nets), place, part.role, VERSION])
    return text.getvalue()
