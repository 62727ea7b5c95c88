"""Turn what a user says about hardware into one particular machine."""

import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

from circuits.hardware import PRESETS, Hardware
from circuits.network import Form
from circuits.specimen import Specimen
from digital.errors import InputError
from voltbound.formats.hardware import described, read_hardware
from voltbound.formats.text import unknown

HardwareChoice: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
_SEEDS = 2**63


def specimen_of(choice: HardwareChoice, seed: int, form: Form) -> Specimen:
    if isinstance(seed, bool) or not (isinstance(seed, Integral) and 0 <= int(seed) < _SEEDS):
        raise InputError(f"seed must be a whole number from 0 to 2^63 - 1; found {seed!r}")
    hardware = hardware_of(choice)
    return Specimen(hardware.buildable if form == "opamp" else hardware, int(seed))


def hardware_of(choice: HardwareChoice) -> Hardware:
    """A preset's name, a file, or the keys of a file in a mapping."""
    if isinstance(choice, Mapping):
        return described(choice, "custom")
    if not isinstance(choice, str | os.PathLike):
        raise InputError(f"hardware must be a preset's name, a path or a mapping; found {choice!r}")
    if isinstance(choice, str) and choice in PRESETS:
        return PRESETS[choice]
    if isinstance(choice, str) and choice.replace("-", "").isalnum() and not os.path.lexists(choice):
        raise InputError(f"{unknown('hardware', choice, PRESETS)} (give {', '.join(PRESETS)} or a TOML file)")
    return read_hardware(Path(choice))
