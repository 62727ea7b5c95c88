"""Read an `.nl` file, with the names in the `.col` and `.row` files beside it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.expression import Constraint, Expression, Operand, Variable
from voltbound.digital.model.logic import ordered_set
from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.digital.tolerances import INFINITY
from voltbound.formats.decoding import plain_name, read_bytes
from voltbound.formats.nl.expressions import Parsed, read_expression
from voltbound.formats.nl.streams import BinaryStream, Options, TextStream, read_options
from voltbound.formats.source import Source, load
from voltbound.models.from_expressions import add_constraint, set_objective
from voltbound.models.problem import Problem, problem_of
from voltbound.parsing.words import unused

# The least numbers on each line of the header after the first.
_HEADER_NUMBERS = (3, 2, 2, 2, 2, 5, 2, 2, 5)
_BIG_ENDIAN = 2
_REAL_SUFFIX, _SUFFIX_KIND = 4, 3  # bits of a suffix's type; the kind 0 is for variables
_AT_LOWER, _AT_UPPER = 1, 2  # bits of a complementarity's flags: the bounds of its variable that take part


class NlModel(NamedTuple):
    """A model, with what the answer to it must repeat."""

    problem: Problem
    options: Options
    rows: int  # the file's own, which come first
    columns: int  # likewise
    wants_suffixes: bool


def read_nl(source: Source) -> NlModel:
    data = read_bytes(Path(source.path))
    lines = (data if data[:1] == b"b" else load(Path(source.path)).text.encode()).split(b"\n", len(_HEADER_NUMBERS) + 1)
    if lines[0][:1] not in (b"g", b"b"):
        raise source.error("an .nl file starts with g for text or b for binary", 1)
    try:
        options = read_options(lines[0][1:].decode(errors="replace"))
    except InputError as error:
        raise source.error(error.cause, 1) from None
    header = [options.values]
    for line, least in enumerate(_HEADER_NUMBERS, 2):
        words = lines[line - 1].partition(b"#")[0].split() if line < len(lines) else []
        if len(words) < least or not all(word.isdigit() and len(word) < 19 for word in words):
            raise source.error(
                f"expected whole numbers in this line of the header, at least {least}", min(line, len(lines))
            )
        header.append([*map(int, words), *[0] * 5])
    binary = lines[0][:1] == b"b"
    stream = (
        BinaryStream(lines[-1], header[5][2] == _BIG_ENDIAN) if binary else TextStream(lines[-1].decode(), len(lines))
    )
    if sum(header[1][:3]) > len(lines[-1]):  # each takes at least a byte
        raise source.error("the header counts more variables and rows than the file holds; it may be cut short", 2)
    try:
        problem = _NlReader(source, header, stream).read()
    except InputError as error:
        place = f" (at byte {len(data) - len(lines[-1]) + stream.place})" if isinstance(stream, BinaryStream) else ""
        raise InputError(
            error.cause + place * (not error.path), error.path or source.path, error.line or stream.line
        ) from None
    return NlModel(problem, options, header[1][1], header[1][0], wants_suffixes=bool(header[5][3] & 1))


class _NlReader:
    """Collects the segments, which may come in any order, and then builds the model."""

    def __init__(self, source: Source, header: list[list[int]], stream: TextStream | BinaryStream) -> None:
        self.source, self.header, self.stream = source, header, stream
        count, self.rows, self.objectives = header[1][:3]
        check_nonzeros(max(count, self.rows, sum(header[7])), "the model")
        self.variables = [Variable(name) for name in self._names(".col", count, "x")]
        self.defined: dict[int, Parsed] = {}
        self.parts: dict[tuple[str, int], Operand] = {}  # by the segment's letter and number
        self.lines: dict[tuple[str, int], int | None] = {}
        self.limits: dict[str, list[tuple[float, float]]] = {}  # those of the rows, and the bounds
        self.complements: dict[int, tuple[int, int, int | None]] = {}  # by row: its flags, its variable and its line
        self.suffixes: dict[str, dict[int, float]] = defaultdict(dict)
        self.maximize, self.entries, self.size = False, {"J": 0, "G": 0}, 0

    def _names(self, suffix: str, count: int, letter: str) -> list[str]:
        model = Path(self.source.path)
        if not (file := model.with_name(plain_name(model).stem + suffix)).is_file() or not count:
            return [f"{letter}{k}" for k in range(count)]
        names = [name.strip() for name in load(file).text.split("\n")[:count]]
        if len(set(names) - {""}) < count:
            raise InputError(f"expected {count} different names, one on each line", str(file), len(set(names)))
        return names

    def read(self) -> Problem:
        segments: dict[str, Callable[[str], object]] = {"V": self._defined, "S": self._suffix}
        segments |= dict.fromkeys("CO", self._body) | dict.fromkeys("JG", self._gradient)
        segments |= dict.fromkeys("rb", self._limits) | dict.fromkeys("xdk", self._skip)
        while letter := self.stream.letter(may_end=True):
            if letter in ("F", "L"):
                raise InputError(
                    f"{'imported functions' if letter == 'F' else 'logical constraints'} are not supported"
                )
            if letter not in segments:
                raise InputError(f"expected the letter of a segment, found {letter!r}")
            segments[letter](letter)
        missing = [f"C{i}" for i in range(self.rows) if ("C", i) not in self.parts]
        missing += ["O0"] * (self.objectives > 0 and ("O", 0) not in self.parts)
        missing += [k for k, count in (("r", self.rows), ("b", len(self.variables))) if count and k not in self.limits]
        missing += [k for k, count in zip("JG", self.header[7], strict=False) if self.entries[k] < count]
        if missing:
            raise InputError(f"the segment {missing[0]} is missing or incomplete; the file may be cut short")
        return self._build()

    def _index(self, count: int, what: str) -> int:
        if not 0 <= (index := self.stream.integer()) < count:
            raise InputError(f"the header has {count} {what}, so there is none with the number {index}")
        return index

    def _variable(self, index: int) -> Parsed:
        if 0 <= index < len(self.variables):
            return Parsed(self.variables[index])
        if index not in self.defined:
            raise InputError(f"the variable v{index} has not been defined")
        return self.defined[index]

    def _expression(self) -> Parsed:
        found = read_expression(self.stream, self._variable)
        self.size += found.size
        check_nonzeros(self.size, "the expressions")
        return found

    def _linear(self, count: int) -> Parsed:
        total = Parsed(0.0)
        for _ in range(count):
            part, factor = self._variable(self.stream.integer()), self.stream.real()
            if math.isinf(factor):
                raise InputError("a coefficient must be finite")
            value = Expression("+", total.value, Expression("*", factor, part.value)) if factor else total.value
            total = Parsed(value, max(total.depth, part.depth), total.size + part.size)
        return total

    def _key(self, letter: str) -> tuple[str, int]:
        index = self._index(*((self.rows, "rows") if letter in "CJ" else (self.objectives, "objectives")))
        if (letter, index) in self.parts:
            raise InputError(f"a second segment {letter}{index}")
        self.lines[letter, index] = self.stream.line
        return letter, index

    def _body(self, letter: str) -> None:
        key = self._key(letter)
        if letter == "O":
            self.maximize |= self.stream.integer() != 0 and key[1] == 0
        self.parts[key] = self._expression().value

    def _gradient(self, letter: str) -> None:
        key, count = self._key(letter), self.stream.integer()
        self.parts[key] = self._linear(count).value
        self.entries[letter] += count

    def _defined(self, _: str) -> None:
        index, count, _use = (self.stream.integer() for _ in range(3))
        linear, rest = self._linear(count), self._expression()
        value = Expression("+", linear.value, rest.value)
        self.defined[index] = Parsed(value, max(linear.depth, rest.depth), linear.size + rest.size)

    def _limits(self, letter: str) -> None:
        found, real = self.limits.setdefault(letter, []), self.stream.real
        if found:
            raise InputError(f"a second segment {letter}")
        for _ in range(self.rows if letter == "r" else len(self.variables)):
            if (kind := self.stream.letter()) == "5" and letter == "r":
                found.append(self._complement(len(found)))
                continue
            if kind not in "01234":
                raise InputError(f"expected a kind of limit from 0 to {5 if letter == 'r' else 4}, found {kind!r}")
            lower = real() if kind in "024" else -math.inf
            found.append((lower, real() if kind in "01" else lower if kind == "4" else math.inf))

    def _complement(self, row: int) -> tuple[float, float]:
        """The limits of a row that may pass 0 only where its variable is at a bound: upward at the lower one."""
        flags, number = self.stream.integer(), self.stream.integer()
        if not (0 <= flags <= _AT_LOWER | _AT_UPPER and 1 <= number <= len(self.variables)):
            raise InputError(
                f"a complementarity needs flags from 0 to 3 and a variable from 1 to {len(self.variables)}"
            )
        self.complements[row] = flags, number - 1, self.stream.line
        return -math.inf if flags & _AT_UPPER else 0.0, math.inf if flags & _AT_LOWER else 0.0

    def _complementarity(self, row: int, body: Operand) -> Iterator[tuple[str, Constraint]]:
        flags, j, line = self.complements[row]
        for flag, side, name, bound in zip(
            (_AT_LOWER, _AT_UPPER), (1.0, -1.0), ("lower", "upper"), self.limits["b"][j], strict=True
        ):
            if flags & flag:
                if abs(bound) >= INFINITY:
                    raise self.source.error(f"{self.variables[j]!r} has no {name} bound to be complementary at", line)
                yield (
                    name,
                    Constraint(Expression("min", side * (self.variables[j] - bound), side * body), -math.inf, 0.0),
                )

    def _skip(self, letter: str) -> None:
        """First guesses, which are seldom feasible, and the lengths of the columns."""
        for _ in range(self.stream.integer()):
            self.stream.integer()
            if letter != "k":
                self.stream.real()

    def _suffix(self, _: str) -> None:
        kind, count, name = self.stream.integer(), self.stream.integer(), self.stream.name()
        for _entry in range(count):
            index = self.stream.integer() if kind & _SUFFIX_KIND else self._index(len(self.variables), "variables")
            value = self.stream.real() if kind & _REAL_SUFFIX else self.stream.integer()
            if not kind & _SUFFIX_KIND:
                self.suffixes[name][index] = value

    def _integers(self) -> set[int]:
        """The nonlinear variables come first, in three groups that each end with their integers, as the linear do."""
        (in_rows, in_objectives, in_both), (binary, general, *nonlinear) = self.header[4][:3], self.header[6][:5]
        ends = in_both, in_rows, max(in_rows, in_objectives), len(self.variables)
        if any(count > end or end > ends[-1] for end, count in zip(ends, [*nonlinear, binary + general], strict=True)):
            raise InputError("the header's counts of nonlinear and discrete variables do not fit", line=7)
        return {
            j for end, count in zip(ends, [*nonlinear, binary + general], strict=True) for j in range(end - count, end)
        }

    def _sets(self) -> Iterator[tuple[str, Constraint]]:
        """The suffix sosno numbers the sets, those of order 2 below zero. AMPL's own are of order 2, under sos."""
        for suffix, weights in (("sosno", self.suffixes["ref"]), ("sos", self.suffixes["sosref"])):
            members = defaultdict(list)
            for j, label in self.suffixes[suffix].items():
                members[label].append((weights.get(j, 0.0), j))
            for label in members.keys() - {0}:
                order = 1 if suffix == "sosno" and label > 0 else 2
                yield f"_{suffix}{label:g}", ordered_set(order, [self.variables[j] for _, j in sorted(members[label])])

    def _whole(self, letter: str, i: int) -> Expression:
        """An objective or a row, with its linear part."""
        return Expression("+", self.parts[letter, i], self.parts.get(("G" if letter == "O" else "J", i), 0.0))

    def _build(self) -> Problem:
        builder, integers = Builder(maximize=self.maximize), self._integers()
        for j, (variable, (lower, upper)) in enumerate(zip(self.variables, self.limits.get("b", []), strict=True)):
            builder.add_variable(variable.name, Domain.of(lower, upper, j in integers))
        if self.objectives > 1:
            self.source.note("only the first objective is used", self.lines.get(("O", 1)))
        names = self._names(".row", self.rows, "r")
        for letter, i in [("O", 0)] * bool(self.objectives) + [("C", i) for i in range(self.rows)]:
            try:
                if letter == "O":
                    set_objective(builder, self._whole(letter, i))
                else:
                    add_constraint(builder, names[i], Constraint(self._whole(letter, i), *self.limits["r"][i]))
            except InputError as error:
                raise self.source.error(error.cause, self.lines[letter, i]) from None
        for i in self.complements:
            for side, constraint in self._complementarity(i, self._whole("C", i)):
                add_constraint(builder, unused(f"{names[i]}_at_{side}", builder.rows), constraint)
        for name, constraint in self._sets():
            add_constraint(builder, name, constraint)
        builder.line_of_row = {name: self.lines["C", i] for i, name in enumerate(names)}.get
        return problem_of(builder.model(self.source.path, self.lines.get(("O", 0))))
