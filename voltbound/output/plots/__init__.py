"""Draw plots as PNG, SVG or PDF. Matplotlib is loaded only when one is drawn."""

import os
from pathlib import Path

from voltbound.digital.errors import InputError

_SUFFIXES = (".png", ".svg", ".pdf")


def check_picture(path: str | os.PathLike[str] | None) -> str | os.PathLike[str] | None:
    """Return the path, or raise InputError if it does not name a format that can be drawn."""
    if path is not None and Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"the name of a plot must end in {', '.join(_SUFFIXES)}", str(path))
    return path
