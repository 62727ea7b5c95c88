"""Write reports as self-contained HTML pages. Jinja and Matplotlib are loaded only when one is written."""

import os
from pathlib import Path

from voltbound.digital.errors import InputError


def check_report(path: str | os.PathLike[str] | None) -> str | os.PathLike[str] | None:
    """Return the path, or raise InputError if it does not name an HTML file."""
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError("the name of a report must end in .html", str(path))
    return path
