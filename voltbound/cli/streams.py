"""Let a command finish, and write its files, when a standard stream is full or its reader has left, as `head` does."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO, cast

from voltbound.cli.common import tell


class _Stream:
    """A text stream that discards its output once a write has failed."""

    def __init__(self, stream: TextIO) -> None:
        if isinstance(getattr(stream, "buffer", None), io.FileIO):  # under `python -u`, a short write would go unseen
            stream = os.fdopen(stream.fileno(), "w", encoding=stream.encoding, errors=stream.errors, closefd=False)
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # Click would write to that, unguarded, if it disliked the encoding
            raise AttributeError(name)
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()  # or the failure would come later, when Python exits
        except OSError as error:
            self.failure = error
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Exit with 2 if output was lost that somebody still wanted.

    Standard error is guarded too, since progress and warnings go there long before any file is written.
    """
    # A stream is None if the command was started without it.
    out, err = (_Stream(stream) if stream else None for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, err)):
        try:
            yield
        except SystemExit:
            if out and out.failure and not isinstance(out.failure, BrokenPipeError):
                tell("error", f"cannot write to standard output: {out.failure.strerror or out.failure}")
                sys.exit(2)
            raise
