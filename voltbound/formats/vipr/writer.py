"""Write a certificate. Its steps go to a temporary file as they come, since the header must count them."""

import gzip
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from voltbound.digital.model.rational import Rational, RationalModel, Terms
from voltbound.formats.vipr.names import escaped
from voltbound.formats.writing import write_by
from voltbound.parsing.words import unused
from voltbound.version import __version__

_COMPRESSION = 3  # gzip's level; a higher one would take longer than the proof


def _listed(terms: Terms) -> str:
    return " ".join([str(len(terms)), *(f"{j} {terms[j]!s}" for j in sorted(terms))])


class ViprWriter:
    """Nothing appears at `path` until `finish`. Raises OSError if the temporary file cannot be written."""

    def __init__(self, model: RationalModel, path: Path) -> None:
        self._model, self._path, self.derivations = model, path, 0
        self._numbers: dict[tuple[int, int], int] = {}
        self._constraints = list(self._stated())
        self._prefix, labels = "d", [line.partition(" ")[0] for line in self._constraints]
        while any(label.removeprefix(self._prefix).isdecimal() and label[0] == "d" for label in labels):
            self._prefix += "_"
        folder = path.resolve().parent if path.is_file() or not path.exists() else None
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._packs = path.suffix.lower() == ".gz"
        self._steps = gzip.GzipFile("", "wb", _COMPRESSION, self._file, mtime=0) if self._packs else self._file

    def _stated(self) -> Iterator[str]:
        """The bounds come first, as the format demands. A row keeps its name, unless it has two different limits."""
        model, rows, count = self._model, len(self._model.rows), 0
        taken = set(map(escaped, model.row_names))
        for port in (*range(rows, len(model.limits)), *range(rows)):
            (lower, upper), is_row = model.limits[port], port < rows
            name = escaped(model.row_names[port] if is_row else model.names[port - rows])
            terms = model.rows[port] if is_row else {port - rows: 1}
            sides = [side for side in (0, 1) if model.limits[port][side] is not None]
            for side in sides[:1] if (equal := is_row and lower == upper) else sides:
                label = name
                if not is_row or (len(sides) > 1 and not equal):
                    label = unused(name + (":lower", ":upper")[side], taken)
                    taken.add(label)
                self._numbers |= {(port, own): count for own in (sides if equal else [side])}
                count += 1
                yield f"{label} {'E' if equal else 'GL'[side]} {model.limits[port][side]!s} {_listed(terms)}"

    def number(self, port: int, side: int) -> int:
        return self._numbers[port, side]

    def derive(self, terms: Terms | None, side: int, limit: Rational, reason: str, parts: Sequence[Rational]) -> int:
        number, self.derivations = len(self._constraints) + self.derivations, self.derivations + 1
        words = [reason, *[str(len(parts) // 2)] * (reason in ("lin", "rnd")), *map(str, parts)]
        left = "OBJ" if terms is None else _listed(terms)
        self._steps.write(f"{self._prefix}{number} {'GL'[side]} {limit!s} {left} {{ {' '.join(words)} }} -1\n".encode())
        return number

    def finish(self, bound: Rational | None, point: list[Rational] | None, objective: Rational | None) -> None:
        """Put the whole file in place. With no bound, the steps have proven the model infeasible."""
        model, missing = self._model, "-inf" if self._model.maximize else "inf"
        ends = [str(bound), missing if point is None else str(objective)][:: -1 if model.maximize else 1]
        integers = [str(j) for j, integer in enumerate(model.integer) if integer]
        lines = [
            f"% The objective's constant, which is left out below, is {model.constant!s}",
            f"% Written by voltbound {__version__}",
            "VER 1.1",
            *(f"VAR {len(model.names)}", *map(escaped, model.names), f"INT {len(integers)}", *integers),
            *(f"OBJ {'max' if model.maximize else 'min'}", _listed(model.cost)),
            *(
                f"CON {len(self._constraints)} {sum(port >= len(model.rows) for port, _ in self._numbers)}",
                *self._constraints,
            ),
            "RTP infeas" if bound is None else f"RTP range {ends[0]} {ends[1]}",
            "SOL 0"
            if point is None
            else f"SOL 1\nbest {_listed({j: value for j, value in enumerate(point) if value})}",
            f"DER {self.derivations}\n",
        ]
        header = "\n".join(lines).encode()
        if self._packs:
            self._steps.close()

        def fill(file: IO[bytes]) -> None:
            file.write(
                gzip.compress(header, _COMPRESSION, mtime=0) if self._packs else header
            )  # gzip's members join up
            self._file.seek(0)
            shutil.copyfileobj(self._file, file)

        write_by(self._path, fill)

    def close(self) -> None:
        with suppress(OSError), self._file:
            self._steps.close()
