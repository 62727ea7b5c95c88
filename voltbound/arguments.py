"""Check the arguments that all commands share: the problem, the family of the circuit, the hardware and its seed."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

from voltbound.circuits.families import family_named, family_names
from voltbound.circuits.families._cells import CellFamily
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import PART_MODELS, Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.hardware.presets import PRESETS
from voltbound.digital.errors import InputError, ModelWarning, located
from voltbound.formats.toml.hardware import described, read_hardware
from voltbound.models.dispatch import with_demand
from voltbound.models.problem import Problem
from voltbound.parsing.words import suggestion, unknown

HardwareChoice: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Hardware
NetworkChoice: TypeAlias = str | os.PathLike[str] | Family
# A seed must fit a signed 64-bit integer.
_SEED_LIMIT = 2**63


def mismatch_of(choice: HardwareChoice, seed: int, family: Family) -> Mismatch:
    """Return the component errors of the one machine that this hardware and seed describe."""
    if isinstance(seed, bool) or not (isinstance(seed, Integral) and 0 <= int(seed) < _SEED_LIMIT):
        raise InputError(f"seed must be a whole number from 0 to 2^63 - 1; found {seed!r}")
    hardware = hardware_of(choice)
    for name in PART_MODELS:
        if getattr(hardware, name) and isinstance(family, CellFamily):
            raise InputError(f"{name} does not reach into cells; include the model in their file", family.name)
        if getattr(hardware, name) and not family.buildable:
            raise InputError(f"{name} acts only in the circuit of op-amps; choose the network opamp")
    if hardware.part_models:
        _check_parts(hardware.buildable)
        hardware = with_measurements(hardware)
    return Mismatch(family.adapted(hardware), int(seed))


def _check_parts(hardware: Hardware) -> None:
    """Try a user's parts at DC, so that a wrong order of pins is named before any solve."""
    from voltbound.analog.spice.bench import examine

    for cause, (file, line), certain in examine(hardware):
        if certain:
            raise InputError(cause, file, line)
        warnings.warn(located(cause, file, line), ModelWarning, stacklevel=2)


def with_measurements(hardware: Hardware) -> Hardware:
    """Complete the data sheet with the figures of the amplifier's model, where the user stated none."""
    if not hardware.unmeasured:
        return hardware
    from voltbound.analog.spice.bench import measure

    figures: dict[str, Any] = {
        name: value for name, value in measure(hardware.buildable) if name in hardware.unmeasured
    }
    return replace(hardware, unmeasured=(), **figures)


def hardware_of(choice: HardwareChoice) -> Hardware:
    """Return the hardware given by a preset's name, a TOML file, or a mapping with the keys of such a file."""
    if isinstance(choice, Hardware):
        return choice
    if isinstance(choice, Mapping):
        return described(choice, "custom")
    if not isinstance(choice, str | os.PathLike):
        raise InputError(f"hardware must be a preset's name, a path or a mapping; found {choice!r}")
    if isinstance(choice, str) and choice in PRESETS:
        return PRESETS[choice]
    if isinstance(choice, str) and choice.replace("-", "").isalnum() and not os.path.lexists(choice):
        raise InputError(f"{unknown('hardware', choice, PRESETS)} (give {', '.join(PRESETS)} or a TOML file)")
    return read_hardware(Path(choice))


def hardware_files(choice: HardwareChoice, network: NetworkChoice) -> list[object]:
    """The files that describe the hardware, its part models and the network. No output may overwrite them."""
    with warnings.catch_warnings(action="ignore"):
        models, family = hardware_of(choice).part_models, family_of(network)
    return [choice, *family.files, *(file for model in models for file in (model.file, *model.included))]


def engines_for(hardware: Hardware, family: Family) -> str:
    """The engines that simulate this machine, as advice names them."""
    return "spice" if family.needs_ngspice_on(hardware) else "spice or ode"


def prepared(problem: Problem, demand: float | None) -> Problem:
    """Check that `problem` is a Problem, and give a dispatch problem its demand."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, found {type(problem).__name__}; for a file, use voltbound.read(path)")
    return with_demand(problem, demand)


def is_blind(scaling: str) -> bool:
    """Check the `scaling` argument, and say whether amplitudes are to be scaled from the model alone."""
    if scaling not in ("optimum", "blind"):
        raise InputError(f"scaling must be optimum or blind; found {scaling!r}")
    return scaling == "blind"


def family_of(network: NetworkChoice) -> Family:
    """Return the family of circuits that the `network` argument names, or is. A path names a file of cells."""
    if isinstance(network, Family):
        return network
    if isinstance(network, str) and network in family_names():
        return family_named(network)
    is_word = isinstance(network, str) and not (re.search(r"[./\\]", network) or os.path.lexists(network))
    if is_word or not isinstance(network, str | os.PathLike):
        cause = f"network must be one of {', '.join(family_names())}, or a file of cells; found {network!r}"
        raise InputError(cause + suggestion(str(network), family_names()))
    return cells_of(network)


def cells_of(file: str | os.PathLike[str]) -> CellFamily:
    from voltbound.formats.spice.cells import read_cells

    return CellFamily(str(os.fspath(file)), read_cells(Path(file)))
