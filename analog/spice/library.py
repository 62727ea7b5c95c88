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
    """PySpice looks only for the name that a development package adds, and cannot try a second one."""
    if chosen := os.environ.get("NGSPICE_LIBRARY_PATH"):
        return chosen
    for prefix in (sys.prefix, os.environ.get("CONDA_PREFIX"), "/opt/homebrew", "/usr/local"):
        for name in _NAMES:
            if prefix and (path := Path(prefix, "lib", name)).exists():
                return str(path)
    return ctypes.util.find_library("ngspice")


def install_command() -> str:
    commands = (command for tool, command in _INSTALLERS.items() if shutil.which(tool))
    return next(commands, "conda install -c conda-forge ngspice")
