"""Plots. Matplotlib is loaded only when one is drawn."""

import os
from pathlib import Path

from voltbound.digital.errors import InputError

_KINDS = (".png", ".svg", ".pdf")


def check_picture(path: str | os.PathLike[str] | None) -> str | os.PathLike[str] | None:
    if path is not None and Path(path).suffix.lower() not in _KINDS:
        raise InputError(f"the name of a plot must end in {', '.join(_KINDS)}", str(path))
    return path
