"""Write a file whole or not at all."""

import os
import secrets
from pathlib import Path

from digital.errors import InputError
from digital.model.problem import Problem


def check_writable(path: Path, problem: Problem) -> None:
    """Refuse now what would fail, or destroy the model, after a long solve."""
    models = [Path(model) for model in (problem._path, *problem._other_paths) if model]
    try:
        if path.is_dir():
            raise InputError("cannot write here: this is a folder", str(path))
        if path.exists() and any(model.exists() and path.samefile(model) for model in models):
            raise InputError("cannot write here: this is the model file", str(path))
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError("cannot write here: the file is read-only", str(path))
        if _is_replaceable(path):
            trial = _beside(path)
            trial.touch(exist_ok=False)
            trial.unlink()
    except OSError as error:
        raise InputError(f"cannot write here: {error.strerror}", str(path)) from None


def write_text(path: Path, text: str) -> None:
    try:
        if not _is_replaceable(path):
            path.write_text(text, encoding="utf-8")
            return
        draft = _beside(path)
        try:
            draft.write_text(text, encoding="utf-8")
            draft.replace(path.resolve())
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write here: {error.strerror}", str(path)) from None


def _is_replaceable(path: Path) -> bool:
    """A device or a pipe is written to, never replaced."""
    return path.is_file() or not path.exists()


def _beside(path: Path) -> Path:
    return path.resolve().with_name(f".voltbound-{secrets.token_hex(6)}")
