"""Write the sensitivities of a circuit's parts as CSV."""

import csv
import io
from collections.abc import Sequence

from voltbound.results.sensitivity import VERSION, PartSensitivity


def sensitivities_text(rows: Sequence[PartSensitivity]) -> str:
    """A row for each part. No cell begins with a user's text, so a spreadsheet cannot take one for a formula."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [*PartSensitivity.__annotations__, "format_version"], lineterminator="\n")
    writer.writeheader()
    writer.writerows({**row, "format_version": VERSION} for row in rows)
    return text.getvalue()
