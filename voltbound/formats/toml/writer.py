"""Write a model in voltbound's own format."""

import json
import math
import re
from collections.abc import Iterator

from voltbound.digital.model.domain import Domain
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Sum, summands
from voltbound.formats.statement import Row, Statement, digits
from voltbound.formats.toml.reader import VERSION
from voltbound.parsing.expressions import NAME


def _legal(name: str) -> str:
    if re.fullmatch(NAME, name):
        return name
    name = re.sub(r"\W", "_", name.rstrip("])"))
    return name if re.fullmatch(NAME, name) else "_" + name


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def toml_lines(model: Model) -> Iterator[str]:
    statement = Statement(model, _legal, str)
    yield f"version = {VERSION}"
    yield f"{'maximize' if model.maximize else 'minimize'} = {_quoted(_sum(statement.objective, statement))}"
    yield "\n[variables]"
    for name, domain in zip(statement.names, model.domains, strict=True):
        yield f"{_key(name)} = {{ {', '.join(_settings(domain))} }}".replace("{  }", "{}")
    yield "\n[constraints]"
    yield from (f"{_key(row.name)} = {_quoted(stated_row(row, statement))}" for row in statement.rows)


def _settings(domain: Domain) -> Iterator[str]:
    if len(domain.pieces) > 1:
        pieces = (digits(low) if low == high else f"[{digits(low)}, {digits(high)}]" for low, high in domain.pieces)
        yield f"in = [{', '.join(pieces)}]"
    else:
        ends = zip(("min", "max"), domain.bounds, strict=True)
        yield from (f"{key} = {digits(end)}" for key, end in ends if math.isfinite(end))
    if domain.integer:
        yield "integer = true"


def stated_row(row: Row, statement: Statement) -> str:
    if row.order:
        return f"sos{row.order}({', '.join(statement.names[j] for (j,) in row.body.terms)})"
    switch = f"{statement.names[row.switch[0]]} == {row.switch[1]:d} -> " if row.switch else ""
    body, lower, upper = switch + _sum(row.body, statement), digits(row.lower), digits(row.upper)
    if row.lower == row.upper or row.lower == -math.inf:
        return f"{body} {'==' if row.lower == row.upper else '<='} {upper}"
    return f"{body} >= {lower}" if row.upper == math.inf else f"{lower} <= {body} <= {upper}"


def _sum(total: Sum, statement: Statement) -> str:
    terms = [(a, "*".join(statement.names[j] for j in monomial)) for monomial, a in total.terms.items()]
    return _joined(terms + [(factor, _term(atom, statement)) for factor, atom in total.atoms])


def _joined(terms: list[tuple[float, str]]) -> str:
    parts = (
        ("- " if factor < 0 else "+ ")
        + (text if text and abs(factor) == 1 else digits(abs(factor)) + "*" * bool(text) + text)
        for factor, text in terms
        if factor or "(" in text or "/" in text or "^" in text  # with a factor of 0, a term still has its domain
    )
    text = " ".join(parts).removeprefix("+ ")
    return "-" + text[2:] if text.startswith("- ") else text or "0"


def _expression(node: Operand, statement: Statement) -> str:
    return _joined(
        [
            (factor, _term(part, statement)) if isinstance(part, Expression) else (factor * part, "")
            for factor, part in summands(node)
        ]
    )


def _term(node: Expression, statement: Statement) -> str:
    if isinstance(node, Variable):
        return statement.names[statement.columns[node.name]]
    parts = [_expression(operand, statement) for operand in node.operands]
    if node.operator in ("*", "/", "^"):
        return node.operator.join(part if re.fullmatch(r"[\w.]+", part) else f"({part})" for part in parts)
    return f"[{', '.join(parts)}]" if node.operator == "list" else f"{node.operator}({', '.join(parts)})"
