"""Write the channels of a whole board as CSV."""

import csv
import io
from collections.abc import Sequence

from voltbound.circuits.export.channels import BoardChannels
from voltbound.circuits.export.components import Component
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.text import printable

VERSION = 1


def channels_text(
    channels: BoardChannels, components: list[Component], names: Sequence[str], hardware: Hardware
) -> str:
    """A row for each channel. No cell begins with a user's text, so a spreadsheet cannot take one for a formula."""
    pins = {
        name: f"{header.designator}.{pin}"
        for header in components
        if header.kind == "header"
        for pin, name in enumerate(header.role.split(), 1)
    }
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["channel", "kind", "number", "net", "pin", "meaning", "scale", "volts_per_code", "format_version"])
    for each in channels:
        figures = ["", ""]
        if each.kind != "switch":
            scale, step = (each.gain, hardware.dac_step) if each.kind == "dac" else (1 / each.gain, hardware.adc_step)
            figures = [f"{scale:.9g}", f"{scale * step * hardware.full_scale:.9g}" if step else ""]
        meaning = printable(each.meaning.format(names[each.port]))
        writer.writerow([each.name, each.kind, each.number, each.net, pins[each.name], meaning, *figures, VERSION])
    return text.getvalue()
