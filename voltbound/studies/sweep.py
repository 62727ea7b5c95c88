"""Check the values of swept parameters, and expand a range into its values."""

from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from voltbound.arguments import family_of, hardware_of
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import PARAMETERS, PART_MODELS
from voltbound.circuits.text import printable
from voltbound.digital.errors import InputError
from voltbound.formats.spice import fields
from voltbound.parsing.words import unknown
from voltbound.studies.checkpoint import COLUMNS

BITS = ("dac_bits", "adc_bits")  # what a sweep of `bits` sets
_TABLES = (*PART_MODELS, "spice_options", "adjust")
_USUAL_VALUES, _MOST_VALUES = 9, 1000  # of a range
_MOST_WHOLE = 50  # a range of whole numbers that has no more of them takes each one


def families_in(sweep: Any) -> dict[str, Family]:
    """The swept circuits, by the names that the rows give them."""
    if not isinstance(sweep, Mapping):
        raise InputError(f"sweep must map hardware parameters to lists of values; found {sweep!r}")
    if "network" not in sweep:
        return {}
    return {printable(family.name).strip(): family for family in map(family_of, _listed("network", sweep["network"]))}


def checked_sweep(
    sweep: Mapping[str, Any], base: dict[str, Any], families: Mapping[str, Family]
) -> dict[str, list[Any]]:
    """The distinct values of each parameter, as the rows hold them."""
    swept: dict[str, list[Any]] = {}
    shared = own_parameters(list(families.values()))
    for name, values in sweep.items():
        if name in _TABLES:
            raise InputError(f"sweep: {name} cannot be swept; run a study for each hardware file")
        if own := str(name).lower() in shared:
            name = name.lower()
        elif name not in (known := [*PARAMETERS, "bits", "network", *shared]):
            raise InputError(f"sweep: {unknown('parameter' if shared else 'hardware parameter', str(name), known)}")
        if own and name in (*PARAMETERS, *COLUMNS, "network", "model"):
            raise InputError(f"sweep: a study has a {name} of its own, so rename that .param", next(iter(families)))
        if name == "network":
            swept[name] = list(families)
            continue
        if (field := BITS[0] if name == "bits" and not own else name) != name and any(one in sweep for one in BITS):
            raise InputError("sweep: bits sets dac_bits and adc_bits, so neither can be swept beside it")
        values = [x for value in _listed(name, values) for x in _expanded(name, value, not own and _is_whole(field))]
        checked = (_number(name, x) if own else getattr(hardware_of(base | {field: x}), field) for x in values)
        swept[name] = list(dict.fromkeys(checked))
    return swept


def own_parameters(families: Sequence[Family]) -> list[str]:
    """The parameters that each of these circuits has."""
    return [name for name in families[0].parameters if all(name in family.parameters for family in families)]


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) and ":" in values:
        return [values]
    if isinstance(values, str) or not isinstance(values, Iterable) or not (values := list(values)):
        raise InputError(f"sweep: {name} needs a list of values; found {values!r}")
    return list(values)


def _is_whole(parameter: str) -> bool:
    return bool(PARAMETERS[parameter].metadata.get("whole"))


def _expanded(name: str, value: Any, whole: bool) -> list[Any]:
    """A value alone, or those of LOW:HIGH or LOW:HIGH:COUNT. Parts come in equal ratios, and bits in equal steps."""
    if not (isinstance(value, str) and ":" in value):
        return [value]
    low, high, *rest = (_number(name, part.strip()) for part in value.split(":"))
    narrow = whole and high - low < _MOST_WHOLE
    count = rest[0] if rest else high - low + 1 if narrow else _USUAL_VALUES
    if len(rest) > 1 or not low < high or count % 1 or not 2 <= count <= _MOST_VALUES:
        wanted = f"LOW:HIGH or LOW:HIGH:COUNT, with LOW below HIGH and 2 to {_MOST_VALUES} values"
        raise InputError(f"sweep: a range of {name} is {wanted}; found {value!r}")
    inner = (np.geomspace if low > 0 and not narrow else np.linspace)(low, high, int(count))[1:-1].tolist()
    return [low, *(round(x) if whole else min(max(float(f"{x:.3g}"), low), high) for x in inner), high]


def _number(name: str, value: Any) -> float:
    """A number, which may have one of SPICE's suffixes."""
    number = fields.number(value.lower()) if isinstance(value, str) else value
    if isinstance(number, bool) or not (isinstance(number, Real) and isfinite(number)):
        raise InputError(f"sweep: {name} needs finite numbers; found {value!r}")
    return float(number)
