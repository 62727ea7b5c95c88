"""The families of circuits. Each module whose name has no underscore in front is one, and holds it in `FAMILY`."""

import pkgutil
from functools import cache
from importlib import import_module

from voltbound.circuits.family import Family


@cache
def family_names() -> tuple[str, ...]:
    names = (module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__))
    return tuple(name for name in names if not name.startswith("-"))


def family_named(name: str) -> Family:
    family: Family = import_module(f"{__name__}.{name.replace('-', '_')}").FAMILY
    return family
