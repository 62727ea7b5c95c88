"""Trace a complaint of ngspice to the line of a user's model."""

import re

from voltbound.circuits.hardware.data_sheet import JUNCTION, Hardware
from voltbound.circuits.subcircuit import Origin

# ngspice names what is inside an op-amp or a diode by its designator, as in b.xu1.b2 or xd3:model1.
_INSIDE = re.compile(rf"\bx([ud])\d+[.:](\w+)|\b{JUNCTION}\b")


def origin_of(complaint: str, hardware: Hardware) -> Origin | None:
    """The line of a part's model that gave the first element, node or model which the complaint names."""
    for found in _INSIDE.finditer(complaint.lower()):
        model = hardware.amplifier_model if found[1] == "u" else hardware.diode_model
        if model and (origin := dict(model.origins).get(found[2] or JUNCTION)):
            return origin
    return None
