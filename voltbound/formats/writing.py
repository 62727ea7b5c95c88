"""Check output paths, and write files atomically. One that cannot be written need not cost the others."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from voltbound.digital.errors import InputError
from voltbound.models.problem import Problem, model_of

# Enough that writers in one folder do not pick the same temporary name.
_RANDOM_NAME_BYTES = 6
_STANDARD_STREAMS = (1, 2)
_failures: ContextVar[list["OutputError"] | None] = ContextVar("failures", default=None)


class OutputError(InputError):
    """A file could not be written. `result` is what the function would have returned, if it got that far."""

    result: object = None

    @classmethod
    def of(cls, path: Path, error: OSError) -> "OutputError":
        return cls(f"cannot write here: {error.strerror or error}", str(path))


@contextmanager
def failures_deferred(result: object = None) -> Iterator[None]:
    """Go on after a file that cannot be written, and raise one error for all at the end of the outermost such block."""
    if _failures.get() is not None:
        yield
        return
    failures: list[OutputError] = []
    token = _failures.set(failures)
    try:
        yield
    finally:
        _failures.reset(token)
    if failures:
        error = OutputError("; ".join([failures[0].cause, *map(str, failures[1:])]), failures[0].path)
        error.result = result
        raise error


def fail(error: OutputError) -> None:
    """Raise the error, unless failures are being deferred."""
    if (failures := _failures.get()) is None:
        raise error from None
    failures.append(error)


def check_outputs(
    problem: Problem | None, outputs: Iterable[str | os.PathLike[str] | None], inputs: Iterable[object]
) -> None:
    """Before a long run, refuse output paths that cannot be written, repeat, or would overwrite an input.

    Members of `inputs` that are not paths are skipped.
    """
    paths = [Path(path) for path in outputs if path is not None]
    others = [Path(path) for path in inputs if isinstance(path, str | os.PathLike)]
    models = () if problem is None else (model_of(problem).path, *model_of(problem).other_paths)
    taken = set[Path]()
    for path in paths:
        _check_writable(path, [Path(model) for model in models if model], others)
        if is_replaceable(path) and path.resolve() in taken:
            raise InputError("cannot write here: another output has the same name", str(path))
        taken.add(path.resolve())


def _check_writable(path: Path, models: list[Path], others: list[Path]) -> None:
    try:
        if path.is_dir():
            raise InputError("cannot write here: this is a folder", str(path))
        for inputs, kind in ((models, "model"), (others, "input")):
            if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
                raise InputError(f"cannot write here: this is the {kind} file", str(path))
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError("cannot write here: the file is read-only", str(path))
        if is_replaceable(path):
            trial = _temporary_path(path)
            trial.touch(exist_ok=False)
            trial.unlink()
    except OSError as error:
        raise OutputError.of(path, error) from None


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: Path, data: bytes) -> None:
    try:
        write_by(path, lambda file: file.write(data))
    except OutputError as error:
        fail(error)


def write_by(path: Path, fill: Callable[[IO[bytes]], object]) -> None:
    """Fill a temporary file and rename it into place, so that `path` is replaced whole or not at all.

    A failure is raised at once, and never deferred.
    """
    try:
        if not is_replaceable(path):
            stream = _standard_stream(path)
            with path.open("wb") if stream is None else os.fdopen(stream, "wb", closefd=False) as file:
                fill(file)
            return
        temporary = _temporary_path(path)
        try:
            _write_temporary(temporary, fill)
            if path.exists():
                shutil.copymode(path, temporary)
            temporary.replace(path.resolve())
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError.of(path, error) from None


def _write_temporary(temporary: Path, fill: Callable[[IO[bytes]], object]) -> None:
    """On Linux the file gets its name only once it is complete, so a killed process leaves no partial file."""
    with (
        suppress(AttributeError, OSError),
        os.fdopen(os.open(temporary.parent, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb") as file,
    ):
        fill(file)
        file.flush()
        os.fsync(file.fileno())
        os.link(f"/proc/self/fd/{file.fileno()}", temporary, src_dir_fd=file.fileno(), follow_symlinks=True)
        return
    with temporary.open("wb") as file:
        fill(file)


def is_replaceable(path: Path) -> bool:
    """Whether the path is a regular file or is free. A device, a pipe or a standard stream is only written to."""
    return (path.is_file() and _standard_stream(path) is None) or not path.exists()


def _standard_stream(path: Path) -> int | None:
    """The descriptor of this file if the shell has sent our output there, as for `/dev/stdout >> log`."""
    for stream in _STANDARD_STREAMS:
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(stream)):
                return stream
    return None


def _temporary_path(path: Path) -> Path:
    return path.resolve().with_name(f".voltbound-{secrets.token_hex(_RANDOM_NAME_BYTES)}")
