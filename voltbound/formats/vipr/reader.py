"""Parse a certificate as a stream, so that its size is no limit. Nothing here judges a step."""

import bz2
import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from gmpy2 import mpq

from voltbound.digital.errors import InputError
from voltbound.digital.model import size_limits
from voltbound.digital.model.rational import Rational, Terms
from voltbound.parsing.words import shortened

_FRACTION = re.compile(r"([+-]?[0-9]+)(?:/([+-]?0*[1-9][0-9]*))?")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?")
_SENSES = {"G": 1, "E": 0, "L": -1}


class Constraint(NamedTuple):
    """`sense` is 1 for terms >= limit, 0 for an equality, and -1 for terms <= limit."""

    name: str
    sense: int
    limit: Rational
    terms: Terms
    line: int


class Step(NamedTuple):
    """`parts` are pairs of a constraint's number and its multiplier, or for `uns` the number of its assumption."""

    constraint: Constraint
    reason: str  # for a step that is not complete, `weak` or `incomplete`
    parts: list[tuple[int, Rational]]
    last_use: int


class Certificate(NamedTuple):
    """`claim` is the range of the optimum, with None for an infinite end; or None, which claims infeasibility."""

    names: list[str]
    integers: set[int]
    maximize: bool
    cost: Terms
    constraints: list[Constraint]
    claim: tuple[Rational | None, Rational | None] | None
    solutions: list[tuple[str, Terms]]
    steps: Iterator[Step]


@contextmanager
def read_certificate(path: Path) -> Iterator[Certificate]:
    """Raises InputError, with the line, for a file that does not follow the format. Its steps are read on demand."""
    parser = _Parser()
    try:
        with ExitStack() as held:
            file: Any = held.enter_context(path.open("rb"))
            if unpack := {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}.get(file.peek(2)[:2]):
                file = held.enter_context(unpack(file))  # type: ignore[operator]
            encoding = "utf-16" if file.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
            yield parser.certificate(io.TextIOWrapper(file, encoding, errors="backslashreplace"))
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', None) or error}", str(path)) from None
    except InputError as error:
        raise InputError(error.cause, error.path or str(path), error.line or max(parser.line, 1)) from None


class _Parser:
    def __init__(self) -> None:
        self.line, self._words, self._variables, self._cost = 0, list[str](), 0, Terms()

    def _word(self, comments: bool = True, may_end: bool = False) -> str:
        while not self._words or (comments and self._words[-1][0] == "%"):
            if not (text := self._text.readline(size_limits.FILE_BYTES)):
                if may_end:
                    return ""
                raise InputError("the file ends too early; it may be cut short")
            if len(text) == size_limits.FILE_BYTES:
                raise InputError("this line is too long", line=self.line + 1)
            self.line, self._words = self.line + 1, text.rstrip("\x1a").split()[::-1]
        return self._words.pop()

    def _one_of(self, *expected: str) -> str:
        if (word := self._word()) not in expected:
            raise InputError(f"expected {' or '.join(expected)}, found {shortened(word)!r}")
        return word

    def _whole(self, word: str | None = None, below: float = 1e18) -> int:
        word = word or self._word()
        if not (word.isascii() and word.isdecimal() and len(word) < 19 and int(word) < below):
            raise InputError(f"expected a whole number{f' below {below}' * (below < 1e18)}, found {shortened(word)!r}")
        return int(word)

    def _number(self, word: str | None = None) -> Rational:
        if found := _FRACTION.fullmatch(word := word or self._word()):
            return mpq(found[1].lstrip("+")) / mpq((found[2] or "1").lstrip("+"))
        if not _DECIMAL.fullmatch(word):
            raise InputError(f"expected a fraction or a decimal number, found {shortened(word)!r}")
        return mpq(*Decimal(word).as_integer_ratio())

    def _pairs(self, count: int, below: float) -> Terms:
        pairs = {self._whole(below=below): self._number() for _ in range(count)}
        if len(pairs) < count:
            raise InputError("an index is repeated")
        return {index: value for index, value in pairs.items() if value}

    def _constraint(self) -> Constraint:
        name, line, sense, limit = self._word(), self.line, _SENSES[self._one_of(*_SENSES)], self._number()
        terms = self._cost if (word := self._word()) == "OBJ" else self._pairs(self._whole(word), self._variables)
        return Constraint(name, sense, limit, terms, line)

    def _section(self, keyword: str) -> int:
        self._one_of(keyword)
        return self._whole()

    def certificate(self, text: io.TextIOWrapper) -> Certificate:
        self._text = text
        self._one_of("VER")
        self._one_of("1.0", "1.1")
        self._variables = count = self._section("VAR")
        names = [self._word(comments=False) for _ in range(count)]
        integers = {self._whole(below=count) for _ in range(self._section("INT"))}
        self._one_of("OBJ")
        maximize, self._cost = self._one_of("min", "max") == "max", self._pairs(self._whole(), count)
        rows, _bounds = self._section("CON"), self._whole()
        constraints, claim = [self._constraint() for _ in range(rows)], None
        self._one_of("RTP")
        if self._one_of("infeas", "range") == "range":
            lower, upper = (None if (word := self._word()) == end else self._number(word) for end in ("-inf", "inf"))
            claim = lower, upper
        solutions = [(self._word(), self._pairs(self._whole(), count)) for _ in range(self._section("SOL"))]
        return Certificate(names, integers, maximize, self._cost, constraints, claim, solutions, self._steps())

    def _steps(self) -> Iterator[Step]:
        for _ in range(self._section("DER")):
            constraint, parts = self._constraint(), list[tuple[int, Rational]]()
            self._one_of("{")
            if (reason := self._one_of("asm", "lin", "rnd", "uns", "sol")) in ("lin", "rnd"):
                if (word := self._word()) in ("weak", "incomplete"):
                    yield Step(constraint, word, [], -1)
                    return
                parts = list(self._pairs(self._whole(word), 1e18).items())
            elif reason == "uns":
                parts = [(self._whole(), self._whole()) for _case in range(2)]
            self._one_of("}")
            last_use = -1 if (word := self._word()) == "-1" else self._whole(word)
            if self._words == ["global"]:  # SCIP marks some bounds so
                self._words.clear()
            yield Step(constraint, reason, parts, last_use)
        if word := self._word(may_end=True):
            raise InputError(
                f"expected the end of the file after the last step that DER counts, found {shortened(word)!r}"
            )
