"""The decorators for compiled loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

# In a kernel `int` leaves an unsigned index unsigned, and mixing that with a signed one gives a float.
signed = cast(Callable[[Any], int], np.int64)


def kernel(function: _Function) -> _Function:
    """Compile with Numba on first use, and keep the machine code on disk.

    A kernel works in arrays that it is given: with reference counting off, an allocation does not compile.
    Numba's cache does not notice an edit to a kernel in another file; `make clean` empties it.
    """
    try:
        return cast(_Function, njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install folder nor the user's cache can be written
        return cast(_Function, njit(**_OPTIONS)(function))


def inner(function: _Function) -> _Function:
    """A kernel that only other kernels call. Leaving out its wrapper for Python halves the time to compile."""
    return cast(_Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))
