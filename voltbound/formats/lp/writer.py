"""Write a model in the CPLEX LP format."""

import math
import re
from collections.abc import Iterable, Iterator

from voltbound.digital.errors import InputError
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Polynomial
from voltbound.formats.lp.keywords import KEYWORD
from voltbound.formats.statement import Row, Statement, digits, semicontinuous_range

_LONGEST_NAME, _WIDTH = 240, 100
_ILLEGAL = re.compile(r"""[^A-Za-z0-9!"#$%&(),.;?@_`'{}|~]""")
# Some reader takes each of these starts for a number, a keyword or a bracket.
_MISREAD = re.compile(
    r"[0-9.,;()]|e[0-9]*$|e[0-9e]|inf|nan|$|(?:free|subject|such|lazy|user|int|s1|s2)$", re.IGNORECASE
)


def _legal(name: str) -> str:
    name = _ILLEGAL.sub("_", name.replace("[", "(").replace("]", ")"))[:_LONGEST_NAME]
    if not re.fullmatch(r"(?:[^()]|\([^()]*\))*", name):
        name = name.replace("(", "_").replace(")", "_")
    return "_" * bool(_MISREAD.match(name) or KEYWORD.fullmatch(name)) + name


def lp_lines(model: Model) -> Iterator[str]:
    statement = Statement(model, _legal, _legal)
    statement.check_quadratic("LP")
    names, objective = statement.names, statement.objective.terms
    if statement.rows and not names:
        raise InputError("an LP file cannot hold rows without variables; write an .mps file", model.path)
    yield "Maximize" if model.maximize else "Minimize"
    # Every variable is in the objective, if only with 0, because a reader numbers them as they appear.
    constant = [_signed(objective[()])] * bool(objective[()])
    yield from _wrapped([f"{statement.new_row_name('obj')}:", *_terms(objective, names, halved=True), *constant])
    yield "Subject To"
    for row in statement.rows:
        for name, comparison in _sides(row, statement):
            switch = [f"{names[row.switch[0]]} = {row.switch[1]:d} ->"] if row.switch else []
            yield from _wrapped([f"{name}:", *switch, *_terms(row.body.terms or {(0,): 0.0}, names), comparison])
    yield "Bounds"
    for name, domain in zip(names, model.domains, strict=True):
        lower, upper = semicontinuous_range(domain) or domain.bounds
        if lower == upper:
            yield f" {name} = {digits(lower)}"
        elif upper == math.inf and lower:
            yield f" {name} free" if lower == -math.inf else f" {name} >= {digits(lower)}"
        elif upper < math.inf:
            yield f" {'-inf' if lower == -math.inf else digits(lower)} <= {name} <= {digits(upper)}"
    for heading, is_member in (("Generals", lambda domain: domain.integer), ("Semi-Continuous", semicontinuous_range)):
        if members := [name for name, domain in zip(names, model.domains, strict=True) if is_member(domain)]:
            yield from (heading, *_wrapped(members))
    if sets := [row for row in statement.rows if row.order]:
        yield "SOS"
    for row in sets:
        members = [f"{names[j]}:{weight}" for weight, (j,) in enumerate(row.body.terms, 1)]
        yield from _wrapped([f"{row.name}: S{row.order}::", *members])
    yield "End"


def _sides(row: Row, statement: Statement) -> Iterator[tuple[str, str]]:
    """Few readers take a range, so it becomes two rows."""
    if row.order:
        return
    if row.lower == row.upper or row.lower == -math.inf:
        yield row.name, f"{'=' if row.lower == row.upper else '<='} {digits(row.upper)}"
        return
    yield row.name, f">= {digits(row.lower)}"
    if row.upper < math.inf:
        yield statement.new_row_name(row.name + "_upper"), f"<= {digits(row.upper)}"


def _signed(value: float) -> str:
    return f"{'-' if value < 0 else '+'} {digits(abs(value))}"


def _terms(terms: Polynomial, names: list[str], halved: bool = False) -> Iterator[str]:
    yield from (f"{_signed(value)} {names[monomial[0]]}" for monomial, value in terms.items() if len(monomial) == 1)
    if products := [item for item in terms.items() if len(item[0]) == 2]:
        yield "+ ["
        for (i, j), value in products:
            yield f"{_signed(value * (1 + halved))} {names[i]}{'^2' if i == j else ' * ' + names[j]}"
        yield "] / 2" if halved else "]"


def _wrapped(parts: Iterable[str]) -> Iterator[str]:
    line = ""
    for part in parts:
        if line and len(line) + len(part) >= _WIDTH:
            yield line
            line = "  "
        line += " " + part
    yield line
