"""Read MPS and QPS files, in the fixed or the free layout."""

import math
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count

from voltbound.digital.errors import InputError
from voltbound.digital.model import size_limits
from voltbound.digital.model.builder import Builder
from voltbound.formats.declarations import Declaration, declare
from voltbound.formats.mps.bounds import assume_binaries, note_unused, parse_bound
from voltbound.formats.mps.fields import fixed_fields, has_spaced_set, without_comment
from voltbound.formats.mps.logic_sections import LOGIC_SECTIONS, LogicSections
from voltbound.formats.mps.quadratic import Quadratic
from voltbound.formats.mps.rows import Core, row_limits
from voltbound.formats.mps.runs import end_of_run, parse_bounds, parse_pairs, parse_rows
from voltbound.formats.source import Source
from voltbound.models.problem import Problem, problem_of
from voltbound.parsing.words import number, shortened, unknown

NO_END = "the file ends without ENDATA; it may be cut short"
_UNSUPPORTED = {"GENCONS": "general constraints", "PWLOBJ": "piecewise-linear objectives"}
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX")
_SECTIONS = (
    "NAME",
    "OBJSENSE",
    "OBJNAME",
    "ROWS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
    *_QUADRATIC,
    "ENDATA",
    "LAZYCONS",
    "USERCUTS",
    *LOGIC_SECTIONS,
)
HEADERS = {*_SECTIONS, *_UNSUPPORTED}
_WORDS_IN_HEADER = {"NAME": math.inf, "OBJSENSE": 2, "OBJNAME": 2, "QSECTION": 2, "QCMATRIX": 2, "CSECTION": 4}
# PuLP states the sense only in this comment, above the first section.
_SENSE_COMMENT = re.compile(r"\*\s*SENSE\s*:\s*(MAX|MIN)(?:IMI[SZ]E)?\s*", re.IGNORECASE)
# A nonzero takes at least a name, a value and two blanks, so a shorter text needs no count of its words.
_MIN_CHARACTERS_PER_NONZERO = 4
# Characters that are split into words at a time, which bounds the memory for the count.
_CHUNK = 2**20
_SHORTEST_RUN = 2000  # characters; fewer are as quick line by line


def read_mps(source: Source) -> Problem:
    return problem_of(read_core(source).model)


def read_core(source: Source, needs_end: bool = True) -> Core:
    """Parse the free layout, and if that fails the fixed one, in which names may hold spaces."""
    _check_size(source.text)
    errors = []
    for split in (str.split, fixed_fields):
        attempt = Source(source.path, source.text)  # so that a failed attempt leaves no warnings
        try:
            core = _MpsReader(attempt, split, needs_end).read()
        except InputError as error:
            errors.append(error)
        else:
            source.notes += attempt.notes
            return core
    raise max(errors, key=lambda error: error.line or 0)  # the layout that got further is probably the intended one


def _check_size(text: str) -> None:
    """Refuse too many nonzeros, estimated from the words: a line of 3 words holds one, and a line of 5 holds two."""
    if len(text) > _MIN_CHARACTERS_PER_NONZERO * size_limits.NONZEROS:
        words = sum(len(text[start : start + _CHUNK].split()) for start in range(0, len(text), _CHUNK))
        size_limits.check_nonzeros(max((words - text.count("\n")) // 2, words // 3), "the model")


class _MpsReader:
    """One attempt to parse the file, with `split` dividing each data line into fields."""

    def __init__(self, source: Source, split: Callable[[str], list[str]], needs_end: bool) -> None:
        self.source, self.split, self.needs_end = source, split, needs_end
        self.builder = Builder()
        self.line, self.text = 0, ""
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
        self.only_bounded: dict[str, Declaration] = {}  # the columns that no section but BOUNDS names
        self.commented_sense: str | None = None
        self.quadratics: dict[str | None, Quadratic] = {}  # by row; the objective's under None
        self.logic = LogicSections(self.columns, self.row_numbers)

    def read(self) -> Core:
        handlers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
            **dict.fromkeys(LOGIC_SECTIONS, lambda words: self.logic.take(self.section, words, self.line)),
            "COLUMNS": self._coefficients,
            "RHS": self._row_values,
            "RANGES": self._row_values,
            "BOUNDS": self._bound,
        } | dict.fromkeys(_QUADRATIC, self._quadratic_entries)
        try:
            for line, text in self._lines():
                self.line, self.text, words = line, text, text.split()
                if not words or text[0] == "*" or (not self.section and words[0][0] == "*"):
                    self._comment(text)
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
                self._missing_end()
            return self._finish()
        except InputError as error:
            raise self.source.error(error.cause, error.line or self.line) from None

    def _lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line with its number, apart from long runs of plain ones, which are read here."""
        text, start, line = self.source.text, 0, 1
        read_run = {"ROWS": self._rows, "COLUMNS": self._columns, "RHS": self._right_sides, "BOUNDS": self._bounds}
        while start <= len(text):
            end = text.find("\n", start) % (len(text) + 1) + 1
            # A run begins with a new column, or in a known set.
            opens = self.section != "COLUMNS" or self.columns.keys().isdisjoint(text[start:end].split()[:1])
            if opens and self.section in read_run and self.section in ("ROWS", "COLUMNS", *self.sets):
                end = max(end_of_run(text, start), end)
            self.line, lines = line, text[start:end]
            is_run = len(lines) >= _SHORTEST_RUN and self.split is str.split and lines.count("\n") > 1
            if not (is_run and read_run[self.section](lines)):
                yield from enumerate(lines.removesuffix("\n").split("\n"), line)
            start, line = end, line + lines.count("\n")

    def _rows(self, lines: str) -> bool:
        if not (kinds := parse_rows(lines)) or not self.kinds.keys().isdisjoint(kinds):
            return False
        self.kinds |= kinds
        self.row_numbers.update(zip(kinds, count(len(self.row_numbers))))
        return True

    @cached_property
    def _rows_with_objective(self) -> dict[str, int]:
        return self.row_numbers | {name: -1 for name in [self.objective] if name in self.kinds and name}

    def _columns(self, lines: str) -> bool:
        run, first = parse_pairs(lines, self._rows_with_objective), len(self.columns)
        if not (run and self.columns.keys().isdisjoint(run.names)):
            return False
        for j, name, line in zip(count(first), run.names, run.lines):
            self.columns[name] = Declaration(j, self.line + line, None, None, self.in_marker)
        costs, columns = run.rows < 0, run.owners + first
        self.builder.objective.update(zip(zip(columns[costs].tolist()), run.values[costs].tolist(), strict=True))
        self.builder.entries.extend(run.rows[~costs].tolist(), columns[~costs].tolist(), run.values[~costs].tolist())
        self.column_rows = set(run.row_names[run.owners.searchsorted(run.owners[-1]) :])
        return True

    def _right_sides(self, lines: str) -> bool:
        run, known = parse_pairs(lines, self._rows_with_objective), self.row_values["RHS"]
        if not (run and run.names == self.sets["RHS"][:1] and known.keys().isdisjoint(run.row_names)):
            return False
        known.update(zip(run.row_names, run.values.tolist(), strict=True))
        return True

    def _bounds(self, lines: str) -> bool:
        if not (run := parse_bounds(lines, self.sets["BOUNDS"][0])) or not self.columns.keys() >= set(run[1]):
            return False
        for line, kind, name, value in zip(count(self.line), *run):
            self.columns[name].bound(
                name, None if kind == "UP" else value, None if kind == "LO" else value, self.source, line
            )
        return True

    def _comment(self, text: str) -> None:
        if not self.kinds and "OBJSENSE" not in self.seen and (found := _SENSE_COMMENT.fullmatch(text.lstrip())):
            self.commented_sense = found[1].upper()
            self.builder.maximize = self.commented_sense == "MAX"

    def _is_header(self, text: str, words: list[str]) -> bool:
        """A column or a set may be named like a section, so the indent and the number of words decide."""
        word = words[0].upper()
        if word not in HEADERS or (word == "NAME" and self.kinds):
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
        elif section == "CSECTION":
            self.logic.open_cone(words, self.line)
        elif section in self.seen and section != "SOS":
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
        if words[0].upper() in HEADERS - {"ENDATA"}:
            raise InputError(f"section {words[0]} comes after ENDATA; move it into the model or remove it")
        if "trailer" not in self.seen:
            self.seen["trailer"] = self.line
            self.source.note("the text after ENDATA is ignored", self.line)

    def _sense(self, words: list[str]) -> None:
        sense = " ".join(words).upper()
        if sense not in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
            raise InputError(f"OBJSENSE is MIN or MAX, found {shortened(sense)!r}")
        if self.commented_sense and not sense.startswith(self.commented_sense):
            self.source.note("OBJSENSE contradicts the *SENSE comment, and is followed", self.line)
        self.builder.maximize = sense.startswith("MAX")

    def _objective_name(self, words: list[str]) -> None:
        if self.objective is not None:
            raise InputError(f"OBJNAME names one row, found {shortened(words[0])!r} as well")
        self.objective = " ".join(words)

    def _row(self, words: list[str]) -> None:
        words = words[:2] if self.section == "LAZYCONS" and words[2:] in (["1"], ["2"], ["3"]) else words  # how lazy
        words = without_comment(words, 2)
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
            note = f"the free row {name!r} is ignored; the objective is {self.objective!r}"
            self.source.note(note, self.line, kind="free rows")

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
        words = words if len(words) < 3 or words[2] in self.kinds else without_comment(words, 2)
        words = without_comment(words, 4)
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
        words = without_comment(words, 5) if len(words) < 4 or words[3] in self.kinds else without_comment(words, 3)
        named = len(words) % 2
        pairs = list(self._pairs(words[named:], finite=False))
        if self._in_first_set(words[0] if named else ""):
            for row, value in pairs:
                if self.section == "RANGES" and self.kinds[row] == "N":
                    self.source.note(f"the range of the free row {row!r} is ignored", self.line, kind="such ranges")
                elif (first := self.row_values[self.section].setdefault(row, value)) != value:
                    raise InputError(f"row {row!r} has a second {self.section} value, {value:.15g} after {first:.15g}")

    def _bound(self, words: list[str]) -> None:
        bound = parse_bound(words, self.columns, self.sets.get("BOUNDS", ()))
        if bound.column not in self.columns and has_spaced_set(self.text, self.columns):
            raise InputError(unknown("column", bound.column, self.columns))  # the fixed layout will read it
        if not self._in_first_set(bound.set):
            return
        if bound.column not in self.columns:
            self.columns[bound.column] = self.only_bounded[bound.column] = Declaration(len(self.columns), self.line)
        bound.apply(self.columns[bound.column], self.source, self.line)

    def _quadratic_entries(self, words: list[str]) -> None:
        if len(words) not in (3, 5):
            raise InputError(f"expected two columns and a value, found {shortened(' '.join(words))!r}")
        for other, text in zip(words[1::2], words[2::2], strict=True):
            for name in (words[0], other):
                if name not in self.columns:
                    raise InputError(unknown("column", name, self.columns))
                self.only_bounded.pop(name, None)
            place = self.columns[words[0]].number, self.columns[other].number
            if place in self.quadratic.entries and self.section != "QCMATRIX":  # there, writers halve a square
                note = f"the entry for {words[0]!r} and {other!r} is given twice, and the values are added"
                self.source.note(note, self.line, kind="repeated entries")
            self.quadratic.add(*place, number(text), self.line)

    def _missing_end(self) -> None:
        self.line = self.source.text.rstrip().count("\n") + 1
        if self.needs_end or not self.seen.keys() & {"RHS", "RANGES", "BOUNDS"}:
            raise InputError(NO_END)
        self.source.note(NO_END, self.line)

    def _finish(self) -> Core:
        if "ROWS" not in self.seen:
            raise InputError("the file has no ROWS section")
        if self.objective is not None and self.kinds.get(self.objective) != "N":
            self.line = self.seen["OBJNAME"]
            raise InputError(f"OBJNAME is {self.objective!r}, which is no N row")
        products = {row: quadratic.terms() for row, quadratic in self.quadratics.items()}
        self.builder.objective.update(products.get(None, {}))
        note_unused(self.only_bounded, self.columns, self.source)
        assume_binaries(self.columns, self.source)
        declare(self.columns, self.builder, self.source)
        right_sides, ranges = self.row_values["RHS"], self.row_values["RANGES"]
        self.builder.objective[()] = -right_sides.get(self.objective or "", 0.0)
        names = list(self.row_numbers)
        self.builder.add_rows(names, (row_limits(self.kinds[n], right_sides.get(n, 0.0), ranges.get(n)) for n in names))
        for row in sorted(self.row_numbers[name] for name in products if name):
            self.builder.add_terms(row, products[names[row]])
        self.logic.add_to(self.builder)
        lines = {row: quadratic.line for row, quadratic in self.quadratics.items()}
        self.builder.line_of_row = lines.get
        model = self.builder.model(self.source.path, lines.get(None))
        sets = {section: names[0] for section, names in self.sets.items()}
        return Core(
            model=model,
            objective=self.objective,
            columns=list(self.columns.values()),
            kinds=self.kinds,
            free_rows=self.kinds.keys() - self.row_numbers.keys(),
            row_values=self.row_values,
            sets=sets,
        )
