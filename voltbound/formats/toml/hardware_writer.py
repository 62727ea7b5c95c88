"""Write a hardware description, as docs/reference/hardware.md defines it."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from voltbound.circuits.hardware.data_sheet import MEASURED, PARAMETERS, PartModel
from voltbound.circuits.hardware.presets import PRESETS
from voltbound.circuits.text import printable
from voltbound.formats.toml.hardware import VERSION


def hardware_text(keys: Mapping[str, Any], remarks: Sequence[str] = ()) -> str:
    """A file with the `base` and the `name` among these keys, and each parameter that differs from that preset's."""
    preset = PRESETS[keys["base"]]
    stated = MEASURED if keys.get("amplifier_model") else ()  # one that is left out would be measured on the model
    changed = [name for name in PARAMETERS if name in keys and (keys[name] != getattr(preset, name) or name in stated)]
    lines = [*(f"# {printable(remark)}" for remark in remarks), f"version = {VERSION}"]
    return "\n".join([*lines, *(f"{name} = {_value(keys[name])}" for name in ("base", "name", *changed)), ""])


def _value(value: Any) -> str:
    if isinstance(value, PartModel):
        pins = [role for _, role in value.pins]
        value = (("file", str(Path(value.file).resolve())), ("name", value.name), ("pins", pins))
    if isinstance(value, tuple):
        return "{ " + ", ".join(f"{_value(key)} = {_value(entry)}" for key, entry in value) + " }"
    return repr(value).removesuffix(".0") if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
