"""The options of ngspice that a hardware file may set. Only a checked number or a known word reaches a deck."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

SpiceOptions: TypeAlias = tuple[tuple[str, float | str], ...]

_METHODS = ("gear", "trap")
_NUMBERS = {
    "reltol": (1e-9, 0.1),
    "abstol": (1e-18, 1e-3),
    "vntol": (1e-12, 0.1),
    "chgtol": (1e-20, 1e-3),
    "trtol": (0.1, 1e3),
    "gmin": (1e-18, 1e-3),
    "rshunt": (1e3, 1e18),
    "cshunt": (1e-21, 1e-9),
    "pivrel": (1e-12, 1.0),
    "pivtol": (1e-30, 1e-3),
}
_COUNTS = {"maxord": (1, 2), "itl1": (1, 10_000), "itl4": (1, 10_000), "gminsteps": (0, 1000), "srcsteps": (0, 1000)}


class OptionError(ValueError):
    """An option is unknown or has an invalid value. `option` is its name, if it has one."""

    def __init__(self, option: str | None, cause: str) -> None:
        super().__init__(cause)
        self.option = option


def checked_options(given: Any) -> SpiceOptions:
    """Return a mapping, or its pairs, in one order and one spelling, so that equal options compare equal."""
    pairs = tuple(given.items()) if isinstance(given, Mapping) else given
    if not (isinstance(pairs, tuple) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs)):
        raise OptionError(None, f"it must be a table like {{ reltol = 1e-3 }}; found {given!r}")
    options: dict[str, float | str] = {}
    for key, value in pairs:
        if str(key).lower() in options:
            raise OptionError(str(key), f"{str(key).lower()} is given twice")
        options[str(key).lower()] = _checked(str(key), value)
    return tuple(sorted(options.items()))


def overridden(usual: str, options: SpiceOptions) -> str:
    """The words of an `.options` line, with these options in place of the usual ones."""
    words = {word.partition("=")[0]: word for word in usual.split()}
    words |= {name: f"{name}={value}" if isinstance(value, str) else f"{name}={value:.9g}" for name, value in options}
    return " ".join(words.values())


def _checked(key: str, value: Any) -> float | str:
    if (name := key.lower()) == "method":
        if isinstance(value, str) and value.lower() in _METHODS:
            return value.lower()
        raise OptionError(key, f"method must be {' or '.join(_METHODS)}; found {value!r}")
    if not (limits := _NUMBERS.get(name) or _COUNTS.get(name)):
        raise OptionError(key, f"unknown option {key!r}; the options are {', '.join(('method', *_NUMBERS, *_COUNTS))}")
    (least, most), whole = limits, name in _COUNTS
    number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else None
    if number is None or not least <= number <= most or (whole and number % 1):
        raise OptionError(key, f"{name} must be a {'whole ' * whole}number from {least:g} to {most:g}; found {value!r}")
    return float(number)
