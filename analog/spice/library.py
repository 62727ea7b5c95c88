"""Find ngspice's shared library, and say how to install it."""

import ctypes.util
import os
import shutil
import sys
from pathlib import Path

_NAMES = ("libngspice.so.0", "libngspice.so", "libngspice.0.dylib", "libngspice.dylib")
_INSTALLERS = {
    "apt-get": "sudo apt-get install ngspice libngspice0",
    "dnf": "sudo dnf install ngspice libngspice",
    "pacman": "sudo pacman -S ngspice",
    "zypper": "sudo zypper install ngspice libngspice0",
    "brew": "brew install ngspice libngspice",
}


def find_library() -> str | None:
    """Return the path or name of the library, or None.

    PySpice itself looks only for the name that a development package adds, and cannot try a second one.
    """
    if chosen := os.environ.get("NGSPICE_LIBRARY_PATH"):
        return _first_library_in([Path(chosen)]) or chosen
    program = shutil.which("ngspice")
    prefixes = sys.prefix, os.environ.get("CONDA_PREFIX"), program and Path(program).resolve().parent.parent
    roots = filter(None, (*prefixes, "/opt/homebrew", "/usr/local"))
    folders = [Path(root, lib) for root in roots for lib in ("lib", "lib64")]
    return _first_library_in(folders) or ctypes.util.find_library("ngspice")


def _first_library_in(folders: list[Path]) -> str | None:
    return next(
        (str(folder / name) for folder in folders for name in _NAMES if os.access(folder / name, os.R_OK)), None
    )


def install_command() -> str:
    """Return the command that installs ngspice with this system's package manager."""
    commands = (command for tool, command in _INSTALLERS.items() if shutil.which(tool))
    return next(commands, "conda install -c conda-forge ngspice")
