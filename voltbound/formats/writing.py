"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from voltbound.digital.errors import InputError
from voltbound.models.problem import Problem, model_of


def check_outputs(problem: Problem, outputs: Iterable[str | os.PathLike[str] | None], inputs: Iterable[object]) -> None:
    """Refuse now what would fail, or destroy an input, after a long run. Inputs that are no paths are skipped."""
    paths = [Path(path) for path in outputs if path is not None]
    others = [Path(path) for path in inputs if isinstance(path, str | os.PathLike)]
    for k, path in enumerate(paths):
        _check_writable(
            path, [Path(model) for model in (model_of(problem).path, *model_of(problem).other_paths) if model], others
        )
        if _is_replaceable(path) and path.resolve() in [earlier.resolve() for earlier in paths[:k]]:
            raise InputError("cannot write here: another output has the same name", str(path))


def _check_writable(path: Path, models: list[Path], others: list[Path]) -> None:
    try:
        if path.is_dir():
            raise InputError("cannot write here: this is a folder", str(path))
        for inputs, kind in ((models, "model"), (others, "input")):
            if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
                raise InputError(f"cannot write here: this is the {kind} file", str(path))
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError("cannot write here: the file is read-only", str(path))
        if _is_replaceable(path):
            trial = _beside(path)
            trial.touch(exist_ok=False)
            trial.unlink()
    except OSError as error:
        raise InputError(f"cannot write here: {error.strerror}", str(path)) from None


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: Path, data: bytes) -> None:
    try:
        if not _is_replaceable(path):
            path.write_bytes(data)
            return
        draft = _beside(path)
        try:
            _write_draft(draft, data)
            if path.exists():
                shutil.copymode(path, draft)
            draft.replace(path.resolve())
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write here: {error.strerror}", str(path)) from None


def _write_draft(draft: Path, data: bytes) -> None:
    """On Linux it gets its name only once it is whole, so that a kill leaves no half of it behind."""
    with (
        suppress(AttributeError, OSError),
        os.fdopen(os.open(draft.parent, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb") as file,
    ):
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
        os.link(f"/proc/self/fd/{file.fileno()}", draft, src_dir_fd=file.fileno(), follow_symlinks=True)
        return
    draft.write_bytes(data)


def _is_replaceable(path: Path) -> bool:
    """A device or a pipe is written to, never replaced."""
    return path.is_file() or not path.exists()


def _beside(path: Path) -> Path:
    return path.resolve().with_name(f".voltbound-{secrets.token_hex(6)}")
