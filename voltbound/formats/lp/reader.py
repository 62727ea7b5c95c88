"""Parse the tokens of a CPLEX LP file into a model."""

import math
from collections import defaultdict

import numpy as np

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.polynomial import Polynomial
from voltbound.formats.declarations import Declaration, declare
from voltbound.formats.logic import IndicatorDeclaration, Logic
from voltbound.formats.lp.names import NOT_FINITE, Names, word
from voltbound.formats.lp.plain import Bounds, Sums
from voltbound.formats.lp.sections import sections
from voltbound.formats.lp.sets import parse_sets
from voltbound.formats.lp.tokens import EXPRESSIONS, INFINITE, LpSection, Token
from voltbound.formats.source import Source
from voltbound.models.problem import Problem, problem_of
from voltbound.parsing.words import number, shortened, unused

_PARENTHESES = "parentheses are not part of the LP format; multiply them out"
_INDICATOR = "an indicator is a binary variable, 0 or 1, an arrow and a row, as in u = 1 -> x <= 2"
# End tokens that pad a section, so that looking ahead never runs off the list.
_LOOKAHEAD = 4


def read_lp(source: Source) -> Problem:
    return _LpReader(source, sections(source)).read()


class _LpReader:
    """A recursive-descent parser, which takes one section at a time."""

    def __init__(self, source: Source, found: list[LpSection]) -> None:
        self.source, self.found, self.names = source, found, Names(found)
        self.builder, self.logic = Builder(), Logic()
        self.columns: dict[str, Declaration] = {}
        self.binaries: dict[str, Declaration] = {}
        self.row_labels: list[str | None] = []
        self.limits: list[tuple[float, float]] = []
        self.nonlinear_lines: dict[int, int] = {}  # by row
        self.labels: set[str] = set()
        self.tokens: list[Token] = []
        self.position = 0
        self.section = ""

    def read(self) -> Problem:
        for count, section in enumerate(self.found):
            if count and section.kind in ("minimize", "maximize"):
                raise self.source.error("a second objective is not supported", section.line)
            self._take_plain(section, section.plain) if section.plain else self._read_section(section)
        self._refuse_parenthesised_variables()
        self._limit_binaries()
        declare(self.columns, self.builder, self.source)
        names = [label or unused(f"r{count}", self.labels) for count, label in enumerate(self.row_labels, 1)]
        self.builder.add_rows(names, self.limits)
        self.logic.add_to(self.builder)
        self.builder.line_of_row = {names[row]: line for row, line in self.nonlinear_lines.items()}.get
        return problem_of(self.builder.model(self.source.path, self.found[0].line))

    def _refuse_parenthesised_variables(self) -> None:
        """`(x)` is a valid name, but beside a variable `x` it is surely meant as arithmetic."""
        for name, column in self.columns.items():
            if name[0] == "(" and name.strip("()").lstrip("0123456789.") in self.columns:
                raise self.source.error(_PARENTHESES, column.line)

    def _limit_binaries(self) -> None:
        for name, column in self.binaries.items():
            lower, upper = column.lower or 0.0, 1.0 if column.upper is None else column.upper
            if -math.inf < lower < 0 or 1 < upper < math.inf:
                note = f"{name!r} is binary, so it stays within 0 and 1 although its bounds are wider"
                self.source.note(note, column.line, kind="binaries with wide bounds")
            column.lower, column.upper = max(lower, 0.0), min(upper, 1.0)

    def _take_plain(self, section: LpSection, plain: Sums | Bounds) -> None:
        if isinstance(plain, Bounds):
            for line, name, lower, upper in zip(section.lines, *plain, strict=True):
                if name not in self.columns:
                    self._declare(name, line, used=False)
                self.columns[name].bound(name, lower, upper, self.source, line)
            return
        for name in dict.fromkeys(plain.names):
            if name not in self.columns:
                self.columns[name] = Declaration(len(self.columns), section.line)
        columns = [column.number for column in map(self.columns.__getitem__, plain.names)]
        if section.kind != "rows":
            self.builder.maximize = section.kind == "maximize"
            self.builder.objective = {(j,): cost for j, cost in enumerate(np.bincount(columns, plain.values).tolist())}
            return
        if repeated := self.labels.intersection(plain.labels):
            raise self.source.error(f"two constraints are named {min(repeated)!r}", section.line)
        self.builder.entries.extend((plain.rows + len(self.limits)).tolist(), columns, plain.values.tolist())
        self.labels.update(filter(None, plain.labels))
        self.row_labels += plain.labels
        self.limits += plain.limits

    def _declare(self, name: str, line: int, used: bool) -> None:
        self.columns[name] = Declaration(len(self.columns), line)
        if not used:
            self.source.note(f"{name!r} is in neither the objective nor a constraint", line, kind="unused variables")

    def _member(self, name: str, line: int) -> int:
        if name not in self.columns:
            self._declare(name, line, used=False)
        return self.columns[name].number

    def _read_section(self, section: LpSection) -> None:
        last_line = section.tokens[-1].line if section.tokens else section.line
        self.tokens = section.tokens + [Token("end", "the end of the section", last_line, False)] * _LOOKAHEAD
        self.position, self.section = 0, section.kind
        try:
            if section.kind in ("minimize", "maximize"):
                self._objective()
            elif section.kind == "sets":
                self.logic.sets += parse_sets(section.tokens, self._member)
                return
            while self._peek().kind != "end":
                {"rows": self._row, "bounds": self._bound}.get(section.kind, self._variable_type)()
        except InputError as error:
            raise self.source.error(error.cause, error.line or self._peek().line) from None

    def _peek(self, ahead: int = 0) -> Token:
        return self.tokens[self.position + ahead]

    def _take(self, kind: str, expected: str) -> Token:
        """Consume a token of this kind, or this symbol. Otherwise raise an error that says what was `expected`."""
        token = self._peek()
        if kind != (token.text if token.kind == "symbol" else token.kind):
            raise self._unexpected(expected)
        self.position += 1
        return token

    def _accept(self, text: str) -> bool:
        """Consume the next token if it has this text, and return whether it did."""
        found = self._peek().text.lower() == text
        self.position += found
        return found

    def _unexpected(self, expected: str) -> InputError:
        token = self._peek()
        if token.kind == "arrow":
            return InputError(_INDICATOR)
        if token.text in ("(", ")"):
            return InputError(_PARENTHESES)
        return InputError(
            f"expected {expected}, found {token.text if token.kind == 'end' else repr(shortened(token.text))}"
        )

    def _label(self) -> str | None:
        label, self.position = self.names.label(self.tokens, self.position)
        return label

    def _at_label(self) -> bool:
        return self._peek().kind == "name" and self.names.label(self.tokens, self.position)[0] is not None

    def _name(self) -> str:
        """Consume a variable's name, and declare the variable if it is new."""
        token = self._take("name", "a variable")
        name = token.text
        if self._peek().glued:
            name, self.position = word(self.tokens, self.position - 1)
        if name not in self.columns:
            if name.lower() in NOT_FINITE and name not in self.names.like_numbers:
                raise InputError(f"expected a variable or a finite number, found {name!r}", line=token.line)
            self._declare(name, token.line, used=self.section in EXPRESSIONS)
        return name

    def _column(self) -> Declaration:
        return self.columns[self._name()]

    def _sign(self) -> float:
        sign = 1.0
        while self._peek().kind == "sign":
            sign *= -1 if self._take("sign", "+ or -").text == "-" else 1
        return sign

    def _at_value(self, followed_by: str | None = None) -> bool:
        """Whether a number or infinity comes next, followed by a token of the given kind if there is one."""
        ahead = int(self._peek().kind == "sign")
        token = self._peek(ahead)
        is_value = token.kind == "number" or (
            token.text.lower() in INFINITE and (ahead > 0 or token.text not in self.names.like_numbers)
        )
        return is_value and followed_by in (None, self._peek(ahead + 1).kind)

    def _value(self) -> float:
        sign = self._sign()
        if any(map(self._accept, INFINITE)):
            return sign * math.inf
        return sign * number(self._take("number", "a number").text, finite=False)

    def _comparison(self) -> str:
        text = self._take("compare", "+, - or a comparison").text
        return "<" if "<" in text else ">" if ">" in text else "="

    def _sum(self) -> Polynomial:
        terms: Polynomial = defaultdict(float)
        first = self._peek().kind not in ("end", "compare")
        while first or self._peek().kind == "sign":
            first, factor = False, self._sign()
            if self._peek().text == "[":
                self._quadratic_part(terms, factor)
                continue
            if self._peek().kind == "number":
                factor *= number(self._take("number", "a number").text)
                if not self._accept("*") and self._peek().kind != "name":
                    terms[()] += factor
                    continue
            terms[(self._column().number,)] += factor
            if self._peek().text in ("^", "*"):
                raise InputError("a quadratic term belongs in square brackets")
        return terms

    def _quadratic_part(self, terms: Polynomial, sign: float) -> None:
        """Parse `[ ... ]` or `[ ... ] / 2`, and add it to `terms`."""
        self._accept("[")
        inside: Polynomial = defaultdict(float)
        while not self._accept("]"):
            if inside and self._peek().kind != "sign":
                raise self._unexpected("+, - or ]")
            factor = self._sign()
            if self._peek().kind == "number":
                factor *= number(self._take("number", "a number").text)
                self._accept("*")
            first = second = self._column().number
            if self._accept("^"):
                self._expect_two("the power 2")
            else:
                self._take("*", "^ 2 or * and a variable")
                second = self._column().number
            inside[min(first, second), max(first, second)] += factor
        if self._accept("/"):
            self._expect_two("2, the only divisor of a quadratic part")
            sign /= 2
        for monomial, coefficient in inside.items():
            terms[monomial] += sign * coefficient

    def _expect_two(self, expected: str) -> None:
        if self._peek().kind != "number" or float(self._peek().text) != 2:
            raise self._unexpected(expected)
        self.position += 1

    def _objective(self) -> None:
        self.builder.maximize = self.section == "maximize"
        self._label()
        self.builder.objective = self._sum()
        if self._peek().kind != "end":
            raise self._unexpected("+, - or Subject To")

    def _row(self) -> None:
        line, name = self._peek().line, self._label()
        if name in self.labels:
            raise InputError(f"two constraints are named {name!r}", line=line)
        if name is not None:
            self.labels.add(name)
        terms, sides = self._comparisons()
        if self._accept("->"):
            if [(len(monomial), a) for monomial, a in terms.items()] != [(1, 1)] or dict(sides).keys() != {"="}:
                raise InputError(_INDICATOR, line=line)
            self.logic.indicators[len(self.limits)] = IndicatorDeclaration(min(terms)[0], sides[0][1], line)
            self.nonlinear_lines[len(self.limits)] = line
            terms, sides = self._comparisons()
        lower, upper = _interval(sides, line)
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        row, constant = len(self.limits), terms.get((), 0.0)
        self.row_labels.append(name)
        self.limits.append((lower - constant, upper - constant))
        self.builder.add_terms(row, terms)
        if row in self.builder.nonlinear_rows:
            self.nonlinear_lines[row] = line

    def _comparisons(self) -> tuple[Polynomial, list[tuple[str, float]]]:
        sides, terms = self._leading_side(), self._sum()
        if not sides or self._peek().kind == "compare":
            sides.append((self._comparison(), self._right_side()))
        return terms, sides

    def _right_side(self) -> float:
        value = self._value()
        previous, following = self._peek(-1), self._peek()
        # Without this, "x >= 2 y" would hand y to the next constraint.
        if following.kind not in ("end", "arrow") and following.line == previous.line and not self._at_label():
            raise self._unexpected("one number on the right of a constraint, then a new line or a label")
        return value

    def _leading_side(self) -> list[tuple[str, float]]:
        """Parse the `1 <=` of `1 <= x`, if present, and return it as seen from x: `[(">", 1.0)]`."""
        if not self._at_value(followed_by="compare"):
            return []
        start, value, comparison = self.position, self._value(), self._comparison()
        ahead = int(self._peek().kind == "sign")
        after = self._peek(ahead + 1)
        if self._at_value() and (after.kind == "end" or after.line != self._peek(ahead).line):
            self.position = start  # a constraint with no variables, such as 0 >= -1
            return []
        return [({"<": ">", ">": "<", "=": "="}[comparison], value)]

    def _bound(self) -> None:
        line, sides = self._peek().line, self._leading_side()
        name = self._name()
        if not sides and self._accept("free"):
            sides = [(">", -math.inf), ("<", math.inf)]
        elif not sides or self._peek().kind == "compare":
            if self._peek().kind != "compare":
                raise InputError(f"expected a comparison or 'free' after {shortened(name)!r}", line=line)
            sides.append((self._comparison(), self._value()))
        lower, upper = _interval(sides, line)
        self.columns[name].bound(name, lower, upper, self.source, line)

    def _variable_type(self) -> None:
        column = self.columns[name := self._name()]
        column.semicontinuous |= self.section == "semi"
        column.integer |= self.section != "semi"
        if self.section == "binary":
            self.binaries[name] = column


def _interval(sides: list[tuple[str, float]], line: int) -> tuple[float | None, float | None]:
    """Turn one or two pairs of a comparison and a value into (lower, upper), with None for a side not given."""
    limits = dict(sides)
    if len(sides) == 2 and limits.keys() != {"<", ">"}:
        raise InputError("both comparisons of a range must point the same way, as in 1 <= x <= 3", line=line)
    return limits.get("=", limits.get(">")), limits.get("=", limits.get("<"))
