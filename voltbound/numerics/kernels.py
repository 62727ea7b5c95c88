"""The decorators that compile a loop with Numba, and the key under which its machine code is cached."""

import hashlib
import os
import re
import stat
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit, types
from numba.core import cgutils
from numba.core.runtime import rtsys
from numba.extending import lower_builtin, type_callable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_SHORT_CALL = 1e-3  # seconds; a longer one gains nothing by a shortcut, which would keep its large arrays alive
_IMPORT = re.compile(r"^from (\S+) import (\([^)]*\)|.*)", re.MULTILINE)

# In a kernel `int` leaves an unsigned index unsigned, and mixing that with a signed one gives a float.
signed = cast(Callable[[Any], int], np.int64)


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, and keep the machine code on disk.

    A kernel works in arrays that it is given: with reference counting off, an allocation does not compile.
    """
    compiled = _cached(function)
    # Before it loads machine code, Numba imports all that compiling would need, which takes longer than a small solve.
    if hasattr(cached := compiled._cache, "_load_overload"):
        cached.load_overload = partial(_load, cached)
    # Numba watches only the kernel's own file, though it compiles in the kernels and constants of other files. It
    # discards an index of another version unread, so the digest of those files goes into the version.
    if index := getattr(cached, "_cache_file", None):
        index._version = f"{index._version} {_digest(function.__module__)}"
    return cast(_Function, compiled)


def _cached(function: _Function) -> Any:
    """Cache beside the source, or else in the user's cache, or else in a temporary folder of this user's alone."""
    with suppress(RuntimeError):
        return njit(cache=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"voltbound-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        # A cache holds code, so no one else may have written it.
        if (found := folder.lstat()).st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700:
            usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
            try:
                return njit(cache=True, **_OPTIONS)(function)
            finally:
                config.CACHE_DIR = usual
    return njit(**_OPTIONS)(function)


def _load(cached: Any, signature: Any, context: Any) -> Any:
    rtsys.initialize(context)
    with suppress(OSError):
        return cached._load_overload(signature, context)


def repeated(compiled: _Function) -> _Function:
    """A kernel for Python to call again and again with the same named tuple of arrays as its first argument.

    Numba takes ten times as long to find the types in such a tuple as a small kernel takes to run. So it is asked only
    when the tuple changes, and the other arguments must keep their types: above all, arrays must be contiguous.
    """
    overloads, known = cast(Any, compiled).overloads, None
    entry: Any = None

    def call(first: Any, *rest: Any) -> Any:
        nonlocal known, entry
        if first is known:
            return entry(first, *rest)
        began = time.perf_counter()
        result = compiled(first, *rest)
        if len(overloads) == 1 and time.perf_counter() - began < _SHORT_CALL:
            entry = entry or next(iter(overloads.values())).entry_point
            known = first
        return result

    return cast(_Function, call)


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call. Leaving out its wrapper for Python halves the time to compile."""
    return cast(_Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def summing(function: _Function) -> _Function:
    """The same for a function whose sums may be taken in any order, so that they run on vector instructions."""
    return cast(_Function, njit(no_cpython_wrapper=True, fastmath={"reassoc"}, **_OPTIONS)(function))


def interpreted(function: Callable[[], None]) -> Callable[[], None]:
    """Let kernels call this function of no arguments in the interpreter. An error that it raises ends the kernel.

    The call is compiled by name, so that it can be cached. Numba's `objmode` would compile again in every process.
    """

    def compile_call(context: Any, builder: Any, *_: Any) -> Any:
        python = context.get_python_api(builder)  # a kernel keeps the interpreter's lock, so it may call this
        callee = python.unserialize(python.serialize_object(function))
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, callee)):
            context.call_conv.return_exc(builder)
        result = python.call_function_objargs(callee, [])
        python.decref(callee)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        python.decref(result)
        return context.get_dummy_value()

    type_callable(function)(lambda _: lambda: types.none)
    lower_builtin(function)(compile_call)
    return function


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
