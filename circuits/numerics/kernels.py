"""The decorators that compile a loop with Numba, and the key under which its machine code is cached."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_IMPORT = re.compile(r"^from (\S+) import (\([^)]*\)|.*)", re.MULTILINE)

# In a kernel `int` leaves an unsigned index unsigned, and mixing that with a signed one gives a float.
signed = cast(Callable[[Any], int], np.int64)


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, and keep the machine code on disk.

    A kernel works in arrays that it is given: with reference counting off, an allocation does not compile.
    """
    try:
        compiled = njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install folder nor the user's cache can be written
        return cast(_Function, njit(**_OPTIONS)(function))
    # Numba watches only the kernel's own file, though it compiles in the kernels and constants of other files. It
    # discards an index of another version unread, so the digest of those files goes into the version.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._version = f"{index._version} {_digest(function.__module__)}"
    return cast(_Function, compiled)


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call. Leaving out its wrapper for Python halves the time to compile."""
    return cast(_Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


@cache
def _digest(module: str) -> str:
    """Hash the source of a module, and of all in its package that it imports, directly or not."""
    package, found, pending = module.partition(".")[0], {module}, [module]
    while pending:
        new = {name for name in _imports(pending.pop()) if name.partition(".")[0] == package} - found
        found |= new
        pending += new
    return hashlib.sha256("".join(map(_source, sorted(found))).encode()).hexdigest()


@cache
def _imports(module: str) -> list[str]:
    """The modules named by `from ... import ...` at a module's top level."""
    names = []
    for origin, imported in _IMPORT.findall(_source(module)):
        names += [origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", imported))]
    return [name for name in names if name in sys.modules]


@cache
def _source(module: str) -> str:
    path = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    return path.read_text("utf-8") if path.suffix == ".py" and path.is_file() else ""
