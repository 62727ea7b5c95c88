"""Read MPS and QPS files, in the fixed or the free layout."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.digital.model import size_limits
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.model import Model
from voltbound.formats.declarations import Declaration, declare
from voltbound.formats.mps.quadratic import Quadratic
from voltbound.formats.source import Source, numbered_lines
from voltbound.models.problem import Problem, problem_of
from voltbound.parsing.words import number, shortened, unknown

_UNSUPPORTED = {
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
}
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX")
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *_QUADRATIC, "ENDATA")
_HEADERS = {*_SECTIONS, *_UNSUPPORTED}
_WORDS_IN_HEADER = {"NAME": math.inf, "OBJSENSE": 2, "OBJNAME": 2, "QSECTION": 2, "QCMATRIX": 2, "CSECTION": 4}
# Character ranges of the six fields of fixed MPS, and of the blanks around them.
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 72))
_VALUED_BOUNDS = ("UP", "LO", "FX", "LI", "UI", "SC", "SI")
_PLAIN_BOUNDS = {"FR": (-math.inf, math.inf), "MI": (-math.inf, None), "PL": (None, math.inf), "BV": (0.0, 1.0)}
# A nonzero takes at least a name, a value and two blanks, so a shorter text needs no count of its words.
_MIN_CHARACTERS_PER_NONZERO = 4
# Characters that are split into words at a time, which bounds the memory for the count.
_CHUNK = 2**20


class Core(NamedTuple):
    """An MPS model, with the names and values that the time and stochastic files of SMPS refer to."""

    model: Model
    objective: str | None  # the name of the objective row
    kinds: dict[str, str]  # row -> N, E, L or G, in the file's order
    free_rows: set[str]  # the N rows, with the objective
    row_values: dict[str, dict[str, float]]  # RHS or RANGES -> row -> value
    sets: dict[str, str]  # RHS, RANGES or BOUNDS -> the name of the set that is used


def read_mps(source: Source) -> Problem:
    return problem_of(read_core(source).model)


def read_core(source: Source) -> Core:
    """Parse the free layout, and if that fails the fixed one, in which names may hold spaces."""
    _check_size(source.text)
    errors = []
    notes = len(source.notes)
    for split in (str.split, _fixed_fields):
        try:
            return _MpsReader(source, split).read()
        except InputError as error:
            errors.append(error)
            del source.notes[notes:]
    raise max(errors, key=lambda error: error.line or 0)  # the layout that got further is probably the intended one


def _check_size(text: str) -> None:
    """Refuse too many nonzeros, estimated from the words: a line of 3 words holds one, and a line of 5 holds two."""
    if len(text) > _MIN_CHARACTERS_PER_NONZERO * size_limits.NONZEROS:
        words = sum(len(text[start : start + _CHUNK].split()) for start in range(0, len(text), _CHUNK))
        size_limits.check_nonzeros(max((words - text.count("\n")) // 2, words // 3), "the model")


def _fixed_fields(line: str) -> list[str]:
    if "'MARKER'" in line.upper():
        return line.split()
    if any(line[start:end].strip() for start, end in _FIXED_GAPS):
        raise InputError("a field is out of place: names hold spaces, so the fixed columns of MPS apply")
    return [text for start, end in _FIXED_FIELDS if (text := line[start:end].strip())]


class _MpsReader:
    """One attempt to parse the file, with `split` dividing each data line into fields."""

    def __init__(self, source: Source, split: Callable[[str], list[str]]) -> None:
        self.source, self.split = source, split
        self.builder = Builder()
        self.line = 0
        self.section = ""
        self.seen: dict[str, int] = {}  # section -> its line
        self.objective: str | None = None
        self.kinds: dict[str, str] = {}  # row -> N, E, L or G
        self.row_numbers: dict[str, int] = {}
        self.columns: dict[str, Declaration] = {}
        self.column_rows: set[str] = set()  # the rows in which the current column has appeared
        self.in_marker = False
        self.sets: dict[str, list[str]] = {}
        self.row_values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.bounds_given: set[tuple[str, str]] = set()
        self.quadratics: dict[str | None, Quadratic] = {}  # by row; the objective's under None

    def read(self) -> Core:
        handlers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._coefficients,
            "RHS": self._row_values,
            "RANGES": self._row_values,
            "BOUNDS": self._bound,
        } | dict.fromkeys(_QUADRATIC, self._quadratic_entries)
        try:
            for line, text in numbered_lines(self.source.text):
                self.line, words = line, text.split()
                if not words or text[0] == "*":
                    continue
                if self.section == "ENDATA":
                    self._after_end(words)
                elif self._is_header(text, words):
                    self._header(words)
                elif self.section not in handlers or (len(words) == 1 and not text[0].isspace() and self.kinds):
                    raise InputError(unknown("MPS section", words[0], _SECTIONS))
                else:
                    handlers[self.section](words if self.section == "OBJSENSE" else self.split(text))
            if self.section != "ENDATA":
                self.line = self.source.text.rstrip().count("\n") + 1
                raise InputError("the file ends without ENDATA; it may be cut short")
            return self._finish()
        except InputError as error:
            raise self.source.error(error.cause, error.line or self.line) from None

    def _is_header(self, text: str, words: list[str]) -> bool:
        """A column or a set may be named like a section, so the indent and the number of words decide."""
        word = words[0].upper()
        if word not in _HEADERS or (word == "NAME" and self.kinds):
            return False
        if text[0].isspace() and self.kinds:
            return len(words) == 1
        if word in ("RHS", "RANGES", "BOUNDS") and len(words) == 2 and word not in self.kinds:  # with the set's name
            return word not in self.seen
        return len(words) <= _WORDS_IN_HEADER.get(word, 1)

    def _header(self, words: list[str]) -> None:
        section = words[0].upper()
        if section in _UNSUPPORTED:
            raise InputError(f"{_UNSUPPORTED[section]} (section {section}) are not supported")
        if section in _QUADRATIC:
            self._open_quadratic(section, words[1] if words[1:] and words[1] != self.objective else None)
        elif section in self.seen:
            raise InputError(f"a second {section} section")
        if section == "OBJNAME" and self.kinds:
            raise InputError("OBJNAME must come before ROWS")
        self.section, self.seen[section] = section, self.line
        if section == "OBJSENSE" and words[1:]:
            self._sense(words[1:])
        elif section == "OBJNAME" and words[1:]:
            self._objective_name(words[1:])

    def _open_quadratic(self, section: str, row: str | None) -> None:
        if row is None and section == "QCMATRIX":
            raise InputError("QCMATRIX needs the name of a constraint")
        if row is not None and row not in self.row_numbers:
            raise InputError(unknown("constraint", row, self.row_numbers))
        if row in self.quadratics and self.quadratics[row].entries:
            raise InputError("a second quadratic section" + (f" for {row!r}" if row else ""))
        self.quadratic = self.quadratics[row] = Quadratic(section, self.line)

    def _after_end(self, words: list[str]) -> None:
        if words[0].upper() in _HEADERS - {"ENDATA"}:
            raise InputError(f"section {words[0]} comes after ENDATA; move it into the model or remove it")
        if "trailer" not in self.seen:
            self.seen["trailer"] = self.line
            self.source.note("the text after ENDATA is ignored", self.line)

    def _sense(self, words: list[str]) -> None:
        sense = " ".join(words).upper()
        if sense not in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
            raise InputError(f"OBJSENSE is MIN or MAX, found {shortened(sense)!r}")
        self.builder.maximize = sense.startswith("MAX")

    def _objective_name(self, words: list[str]) -> None:
        if self.objective is not None:
            raise InputError(f"OBJNAME names one row, found {shortened(words[0])!r} as well")
        self.objective = " ".join(words)

    def _row(self, words: list[str]) -> None:
        words = _without_comment(words, 2)
        if len(words) != 2 or words[0].upper() not in ("N", "E", "L", "G"):
            raise InputError(f"expected a row type (N, E, L or G) and a name, found {shortened(' '.join(words))!r}")
        kind, name = words[0].upper(), words[1]
        if name in self.kinds:
            raise InputError(f"row {name!r} is declared twice")
        self.kinds[name] = kind
        if kind != "N":
            self.row_numbers[name] = len(self.row_numbers)
        elif self.objective is None:
            self.objective = name
        elif name != self.objective:
            self.source.note(f"the free row {name!r} is ignored; the objective is {self.objective!r}", self.line)

    def _coefficients(self, words: list[str]) -> None:
        if any(word.upper() == "'MARKER'" for word in words[:2]):
            self._marker(words[-1].upper().strip("'"))
            return
        name = words[0]
        column = self.columns.get(name)
        if column is None:
            column = self.columns[name] = Declaration(len(self.columns), self.line, integer=self.in_marker)
            self.column_rows.clear()
        elif column.number != len(self.columns) - 1:
            raise InputError(f"column {name!r} is listed in two places; it began on line {column.line}")
        for row, value in self._pairs(words[1:], finite=True):
            if row in self.column_rows:
                raise InputError(f"column {name!r} has a second coefficient in row {row!r}")
            self.column_rows.add(row)
            if row == self.objective:
                self.builder.objective[(column.number,)] = value
            elif row in self.row_numbers:
                self.builder.entries.add(self.row_numbers[row], column.number, value)

    def _marker(self, kind: str) -> None:
        if kind not in ("INTORG", "INTEND"):
            raise InputError(f"the marker {shortened(kind)!r} is not supported; only INTORG and INTEND are")
        self.in_marker = kind == "INTORG"

    def _pairs(self, words: list[str], finite: bool) -> Iterator[tuple[str, float]]:
        """Yield the one or two (row, value) pairs of a data line."""
        words = words if len(words) < 3 or words[2] in self.kinds else _without_comment(words, 2)
        words = _without_comment(words, 4)
        if len(words) not in (2, 4):
            raise InputError(f"expected one or two pairs of a row and a value, found {shortened(' '.join(words))!r}")
        for row, text in zip(words[::2], words[1::2], strict=True):
            if row not in self.kinds:
                raise InputError(unknown("row", row, self.kinds))
            yield row, number(text, finite or row == self.objective)

    def _in_first_set(self, name: str) -> bool:
        """Whether a line belongs to the first set of its section. Later sets are ignored with a warning."""
        names = self.sets.setdefault(self.section, [name])
        if name and name not in names:
            names.append(name)
            self.source.note(f"the {self.section} set {name!r} is ignored; only the first set is used", self.line)
        return name in (names[0], "")

    def _row_values(self, words: list[str]) -> None:
        words = _without_comment(words, 5) if len(words) < 4 or words[3] in self.kinds else _without_comment(words, 3)
        named = len(words) % 2
        pairs = list(self._pairs(words[named:], finite=False))
        if self._in_first_set(words[0] if named else ""):
            for row, value in pairs:
                if row in self.row_values[self.section]:
                    raise InputError(f"row {row!r} has a second {self.section} value")
                if self.section == "RANGES" and self.kinds[row] == "N":
                    raise InputError(f"the free row {row!r} cannot have a range")
                self.row_values[self.section][row] = value

    def _bound(self, words: list[str]) -> None:
        kind, rest = words[0].upper(), _without_comment(words[1:], 3)
        if kind not in _VALUED_BOUNDS and kind not in _PLAIN_BOUNDS:
            raise InputError(unknown("bound type", words[0], [*_VALUED_BOUNDS, *_PLAIN_BOUNDS]))
        optional = kind in _PLAIN_BOUNDS or kind in ("SC", "SI")
        if len(rest) == 1 or (
            len(rest) == 2 and rest[0] in self.columns and not (optional and rest[1] in self.columns)
        ):
            rest = ["", *rest]  # the name of the set is left out
        if len(rest) != 3 and not (len(rest) == 2 and optional):
            raise InputError(
                f"expected a bound type, a set, a column and a value, found {shortened(' '.join(words))!r}"
            )
        name = rest[1]
        if name not in self.columns:
            raise InputError(unknown("column", name, self.columns))
        value = number(rest[2], finite=False) if rest[2:] else math.inf
        if not self._in_first_set(rest[0]):
            return
        column = self.columns[name]
        lower, upper = _PLAIN_BOUNDS.get(kind) or (
            value if kind in ("LO", "LI", "FX") else None,
            None if kind in ("LO", "LI") else value,
        )
        clashes = (None not in (old, new) and old != new for old, new in ((column.lower, lower), (column.upper, upper)))
        if (name, kind) in self.bounds_given or any(clashes):
            raise InputError(f"this {kind} bound of {name!r} repeats or contradicts the one on line {column.line}")
        self.bounds_given.add((name, kind))
        column.line = self.line
        column.lower = column.lower if lower is None else lower
        column.upper = column.upper if upper is None else upper
        column.integer |= kind in ("BV", "LI", "UI", "SI")
        column.semicontinuous |= kind in ("SC", "SI")

    def _quadratic_entries(self, words: list[str]) -> None:
        if len(words) not in (3, 5):
            raise InputError(f"expected two columns and a value, found {shortened(' '.join(words))!r}")
        for other, text in zip(words[1::2], words[2::2], strict=True):
            for name in (words[0], other):
                if name not in self.columns:
                    raise InputError(unknown("column", name, self.columns))
            place = self.columns[words[0]].number, self.columns[other].number
            if place in self.quadratic.entries:
                raise InputError(f"the entry for {words[0]!r} and {other!r} is given twice")
            self.quadratic.add(*place, number(text), self.line)

    def _finish(self) -> Core:
        if "ROWS" not in self.seen:
            raise InputError("the file has no ROWS section")
        if self.objective is not None and self.kinds.get(self.objective) != "N":
            self.line = self.seen["OBJNAME"]
            raise InputError(f"OBJNAME is {self.objective!r}, which is no N row")
        products = {row: quadratic.terms() for row, quadratic in self.quadratics.items()}
        self.builder.objective.update(products.get(None, {}))
        self._assume_binaries()
        declare(self.columns, self.builder, self.source)
        right_sides, ranges = self.row_values["RHS"], self.row_values["RANGES"]
        self.builder.objective[()] = -right_sides.get(self.objective or "", 0.0)
        for name in self.row_numbers:
            ends = row_limits(self.kinds[name], right_sides.get(name, 0.0), ranges.get(name))
            self.builder.add_row(name, products.get(name, {}), *ends)
        lines = {row: quadratic.line for row, quadratic in self.quadratics.items()}
        self.builder.line_of_row = lines.get
        model = self.builder.model(self.source.path, lines.get(None))
        sets = {section: names[0] for section, names in self.sets.items()}
        return Core(
            model=model,
            objective=self.objective,
            kinds=self.kinds,
            free_rows=self.kinds.keys() - self.row_numbers.keys(),
            row_values=self.row_values,
            sets=sets,
        )

    def _assume_binaries(self) -> None:
        """Make integer columns with no bounds binary, as the original MPS format does."""
        unbounded = {name: c for name, c in self.columns.items() if c.integer and c.lower is None and c.upper is None}
        for column in unbounded.values():
            column.upper = 1.0
        if unbounded:
            name, column = next(iter(unbounded.items()))
            others = f" and {len(unbounded) - 1} more" if len(unbounded) > 1 else ""
            self.source.note(f"integer columns with no bounds are taken as 0 or 1: {name!r}{others}", column.line)


def _without_comment(words: list[str], position: int) -> list[str]:
    """A dollar sign where a line could end starts a comment."""
    return words[:position] if len(words) > position and words[position].startswith("$") else words


def row_limits(kind: str, rhs: float, range_value: float | None) -> tuple[float, float]:
    """Return a row's lower and upper limit from its type (E, L or G), its RHS value and its RANGES value."""
    if range_value is None or math.isinf(rhs):
        return -math.inf if kind == "L" else rhs, math.inf if kind == "G" else rhs
    return (
        (rhs - abs(range_value), rhs)
        if kind == "L" or (kind == "E" and range_value < 0)
        else (rhs, rhs + abs(range_value))
    )
