"""Read hardware descriptions, as docs/reference/hardware.md defines them."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from voltbound.circuits.hardware.data_sheet import (
    MEASURED,
    PARAMETERS,
    PART_MODELS,
    PART_PINS,
    SERIES,
    Hardware,
    ParameterError,
    PartModel,
)
from voltbound.circuits.hardware.presets import PRESETS
from voltbound.digital.errors import InputError
from voltbound.formats.source import Source, load
from voltbound.formats.spice.cards import is_file
from voltbound.formats.toml.syntax import line_of, parse, quoted_version
from voltbound.parsing.words import unknown

VERSION = 1
_KEYS = ("version", "base", "name", *PARAMETERS)


def read_hardware(path: Path) -> Hardware:
    source = load(path)
    hardware = described(parse(source), str(path), source)
    source.issue_warnings()
    return hardware


def described(keys: Mapping[str, Any], name: str, source: Source | None = None) -> Hardware:
    """Build hardware from the keys of a description. `name` is its default name, and `source` locates errors."""
    try:
        values = _normalised(keys)
        if isinstance(version := values.pop("version", VERSION), str):
            raise ParameterError("version", quoted_version(version))
        if version != VERSION or isinstance(version, bool):
            raise ParameterError("version", f"this release reads version {VERSION} of the format, not {version!r}")
        if not isinstance(base := values.pop("base", "ideal"), str) or base not in PRESETS:
            raise ParameterError("base", f"base must be one of {', '.join(PRESETS)}; found {base!r}")
        values.setdefault("name", name)
        for key in values.keys() & PART_MODELS:
            values[key] = _part_model(key, values[key], Path(source.path).parent if source else Path())
        unmeasured = tuple(key for key in MEASURED if values.get("amplifier_model") and key not in values)
        if source and isinstance(adjust := values.get("adjust"), Mapping):  # only a model shows which parts there are
            values["adjusted_at"] = tuple((key.upper(), source.path, line_of(source, "adjust", key)) for key in adjust)
        return replace(PRESETS[base], unmeasured=unmeasured, **values)
    except ParameterError as error:
        if source:
            raise source.error(str(error), line_of(source, *filter(None, (error.parameter, error.entry)))) from None
        raise InputError(f"hardware: {error}") from None


def _normalised(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Check the keys, and put them and the names of presets and diodes in lower case."""
    values: dict[str, Any] = {}
    for key, value in keys.items():
        folded = str(key).lower()
        if folded not in _KEYS:
            hint = "; the file has no tables, only keys such as adc_bits" * isinstance(value, Mapping)
            raise ParameterError(str(key), unknown("key", str(key), () if hint else _KEYS) + hint)
        if folded in values:
            raise ParameterError(key, f"{folded} is given twice")
        values[folded] = value.lower() if folded in ("base", "diode") and isinstance(value, str) else value
    if isinstance(series := values.get("resistor_series"), str):
        values["resistor_series"] = {known.lower(): known for known in SERIES}.get(series.lower(), series)
    return values


def _part_model(key: str, value: Any, folder: Path) -> PartModel | None:
    if value is None or isinstance(value, PartModel):
        return value
    given = {str(name).lower(): part for name, part in value.items()} if isinstance(value, Mapping) else {}
    file, name, pins = (given.pop(part, None) for part in ("file", "name", "pins"))
    if given and file and name:
        raise ParameterError(key, f"{key}: {unknown('key', next(iter(given)), ('file', 'name', 'pins'))}")
    if not (isinstance(file, str | os.PathLike) and isinstance(name, str)):
        raise ParameterError(key, f'{key} must be like {{ file = "part.lib", name = "PART" }}; found {value!r}')
    if pins is not None and not (isinstance(pins, list | tuple) and all(type(pin) in (str, int) for pin in pins)):
        raise ParameterError(key, f"{key}: pins must be a list like {json.dumps(PART_PINS[key])}; found {pins!r}")
    if not is_file(path := folder / file):
        raise ParameterError(key, f"{key}: there is no file {str(path)!r}")
    from voltbound.formats.spice.parts import read_part

    return read_part(path, name, key, None if pins is None else [str(pin) for pin in pins])
