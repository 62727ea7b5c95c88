"""Write a model as free MPS."""

import math
import re
from collections.abc import Iterator

from voltbound.digital.model.domain import Domain
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Polynomial
from voltbound.formats.mps.reader import HEADERS
from voltbound.formats.statement import Row, Statement, digits, semicontinuous_range
from voltbound.parsing.words import unused

_LONGEST_NAME = 240
_ILLEGAL = re.compile(r"^[$*]|[^!-~]")


def _legal(name: str) -> str:
    name = _ILLEGAL.sub("_", name)[:_LONGEST_NAME]
    return name + "_" * (not name or name.upper() in HEADERS or name.upper() == "'MARKER'")


def _line(kind: str, *fields: str) -> str:
    """Short names land in the columns of the fixed layout, so that its readers take the file too."""
    return f" {kind:2} " + "  ".join(f"{field:8}" for field in fields).rstrip()


def mps_lines(model: Model) -> Iterator[str]:
    statement = Statement(model, _legal, _legal)
    statement.check_quadratic("MPS")
    names, rows, objective = statement.names, list(_sided(statement)), statement.new_row_name("obj")
    yield from ("NAME          model", *("OBJSENSE", "    MAX") * model.maximize, "ROWS", _line("N", objective))
    yield from (_line(kind, row.name) for row, kind, _, _ in rows)
    entries = [[(objective, statement.objective.terms[j,])] for j in range(len(names))]
    for row, *_ in rows:
        for monomial, value in row.body.terms.items():
            if len(monomial) == 1:
                entries[monomial[0]].append((row.name, value))
    yield "COLUMNS"
    yield from _columns(names, [domain.integer for domain in model.domains], entries)
    sides = [(objective, -statement.objective.terms[()]), *((row.name, side) for row, _, side, _ in rows)]
    sets = {kind: statement.new_row_name(kind.lower()) for kind in ("RHS", "RNG")}
    yield from ("RHS", *(_line("", sets["RHS"], name, digits(side)) for name, side in sides if side))
    yield from _section(
        "RANGES", [_line("", sets["RNG"], row.name, digits(width)) for row, _, _, width in rows if width]
    )
    bound_set = unused("bnd", statement.columns)
    bounds = ((name, *bound) for name, domain in zip(names, model.domains, strict=True) for bound in _bounds(domain))
    yield from _section("BOUNDS", [_line(kind, bound_set, name, *map(digits, value)) for name, kind, *value in bounds])
    yield from _section("SOS", [line for row in statement.rows if row.order for line in _set(row, names)])
    yield from _section("QUADOBJ", list(_products(statement.objective.terms, names, of_row=False)))
    for row, *_ in rows:
        yield from _section(f"QCMATRIX   {row.name}", list(_products(row.body.terms, names, of_row=True)))
    switches = ((row.name, *row.switch) for row, *_ in rows if row.switch)
    yield from _section("INDICATORS", [_line("IF", name, names[j], digits(value)) for name, j, value in switches])
    yield "ENDATA"


def _section(header: str, lines: list[str]) -> list[str]:
    return [header, *lines] if lines else []


def _sided(statement: Statement) -> Iterator[tuple[Row, str, float, float]]:
    """Each row with its type, right side and range. Limits that no range reproduces exactly become two rows."""
    for row in statement.rows:
        width = row.upper - row.lower
        if row.order:
            continue
        if row.lower == row.upper:
            yield row, "E", row.lower, 0.0
        elif row.lower == -math.inf or row.upper == math.inf:
            yield (row, "L", row.upper, 0.0) if row.lower == -math.inf else (row, "G", row.lower, 0.0)
        elif width > 0 and (row.lower + width == row.upper or row.upper - width == row.lower):
            yield (row, "G", row.lower, width) if row.lower + width == row.upper else (row, "L", row.upper, width)
        else:
            yield row, "G", row.lower, 0.0
            yield row._replace(name=statement.new_row_name(row.name + "_upper")), "L", row.upper, 0.0


def _columns(names: list[str], integer: list[bool], entries: list[list[tuple[str, float]]]) -> Iterator[str]:
    for j, name in enumerate(names):
        if integer[j] and not (j and integer[j - 1]):
            yield "    MARKER    'MARKER'                 'INTORG'"
        for row, value in [entry for entry in entries[j] if entry[1]] or entries[j][:1]:
            yield _line("", name, row, digits(value))
        if integer[j] and not any(integer[j + 1 : j + 2]):
            yield "    MARKER    'MARKER'                 'INTEND'"


def _bounds(domain: Domain) -> Iterator[tuple[str, *tuple[float, ...]]]:
    """Readers differ on an integer with no upper bound and on a negative one alone, so neither is left unsaid."""
    lower, upper = (semi := semicontinuous_range(domain)) or domain.bounds
    if semi:
        yield from (("LO", lower), ("SI" if domain.integer else "SC", upper))
    elif lower == upper or (lower == -math.inf and upper == math.inf):
        yield ("FX", lower) if lower == upper else ("FR",)
    else:
        if lower:
            yield ("MI",) if lower == -math.inf else ("LO", lower)
        if upper < math.inf or domain.integer:
            yield ("UP", upper) if upper < math.inf else ("PL",)


def _set(row: Row, names: list[str]) -> Iterator[str]:
    yield _line(f"S{row.order}", row.name)
    yield from (_line("", names[j], str(weight)) for weight, (j,) in enumerate(row.body.terms, 1))


def _products(terms: Polynomial, names: list[str], of_row: bool) -> Iterator[str]:
    """The objective's section is one triangle of Q in x'Qx/2, and a row's is all of Q in x'Qx."""
    for (i, j), value in sorted(item for item in terms.items() if len(item[0]) == 2):
        value *= (2 if i == j else 1) / (2 if of_row else 1)
        for first, second in [(i, j), (j, i)][: 1 + (of_row and i != j)]:
            yield _line("", names[first], names[second], digits(value))
