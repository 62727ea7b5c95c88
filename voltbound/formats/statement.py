"""A model as the writers need it: in the user's own sense, and with names that their format allows."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.errors import ModelWarning
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.evaluation import evaluate
from voltbound.digital.model.expression import Expression, Variable
from voltbound.digital.model.logic import INDICATOR, SET_ORDERS, is_logic
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Polynomial, Sum, expand
from voltbound.numerics.arrays import row_numbers
from voltbound.parsing.words import unused

_ONLY_TOML = "; write a .toml file"
_NAMES_SHOWN = 3


class Row(NamedTuple):
    """A row. That of a special ordered set has its `order`, and its members as the terms."""

    name: str
    body: Sum
    lower: float
    upper: float
    order: int = 0
    switch: tuple[int, int] | None = None  # an indicator's column, and the value at which the row holds


class Statement:
    """`legal` and `legal_row` turn any name into one that the format allows."""

    def __init__(self, model: Model, legal: Callable[[str], str], legal_row: Callable[[str], str]) -> None:
        program, self.model = model.program, model
        self.columns = {name: j for j, name in enumerate(model.names)}
        self.names, self._taken = _renamed(model.names, legal, "variables"), set[str]()
        self.rows = list(self._rows(_renamed(model.row_names, legal_row, "constraints")))
        self._taken.update(row.name for row in self.rows)
        terms: Polynomial = {(j,): cost for j, cost in enumerate(program.cost.tolist())} | {(): program.constant}
        entries = row_numbers(program.quadratic).tolist(), program.quadratic.indices.tolist(), program.quadratic.data
        terms |= {(i, j): float(a) / (1 + (i == j)) for i, j, a in zip(*entries, strict=True) if i <= j}
        atoms = model.nonlinear[OBJECTIVE].atoms if OBJECTIVE in model.nonlinear else []
        self.objective = Sum(terms, atoms).times(-1.0 if model.maximize else 1.0)

    def _rows(self, names: Sequence[str]) -> Iterator[Row]:
        program = self.model.program
        start, columns, values = (part.tolist() for part in program.by_rows)
        for i, (name, lower, upper) in enumerate(
            zip(names, program.lower.tolist(), program.upper.tolist(), strict=False)
        ):
            terms: Polynomial = {(columns[k],): values[k] for k in range(start[i], start[i + 1])}
            rest = self.model.nonlinear.get(i, Sum({}, []))
            row = Row(name, Sum(terms | rest.terms, rest.atoms), lower, upper)
            yield self._logic(row, rest.atoms[0][1]) if rest.atoms and is_logic(rest.atoms[0][1]) else row

    def _logic(self, row: Row, atom: Expression) -> Row:
        columns = [self.columns[operand.name] for operand in atom.operands if isinstance(operand, Variable)]
        if atom.operator != INDICATOR:
            return row._replace(body=Sum({(j,): 1.0 for j in columns}, []), order=SET_ORDERS[atom.operator])
        body = expand(atom.operands[2], self.columns)
        constant = body.terms.pop((), 0.0)
        return Row(
            row.name,
            body,
            row.lower - constant,
            row.upper - constant,
            0,
            (columns[0], int(evaluate(atom.operands[1], {}))),
        )

    def new_row_name(self, name: str) -> str:
        name = unused(name, self._taken)
        self._taken.add(name)
        return name

    def check_quadratic(self, format_name: str) -> None:
        """Raise InputError for the first thing that MPS and LP files cannot hold."""
        model, cannot = self.model, f"an {format_name} file cannot hold"
        for i, body in [(OBJECTIVE, self.objective), *enumerate(row.body for row in self.rows)]:
            if body.atoms:
                raise model.error(f"{cannot} the term {body.atoms[0][1]!r}{_ONLY_TOML}", i)
            if i != OBJECTIVE and self.rows[i].switch and body.degree > 1:
                raise model.error(f"{cannot} an indicator on a quadratic row{_ONLY_TOML}", i)
        for name, domain in zip(model.names, model.domains, strict=True):
            if len(domain.pieces) > 1 and not semicontinuous_range(domain):
                raise model.error(f"{cannot} the gaps in the values of {name!r}{_ONLY_TOML}")


def semicontinuous_range(domain: Domain) -> tuple[float, float] | None:
    """The interval, if the domain is 0 and one interval above it."""
    return domain.pieces[1] if len(domain.pieces) == 2 and domain.pieces[0] == (0, 0) else None


def digits(value: float) -> str:
    """The shortest text that reads back as the same number. Infinity is 1e+30, which every reader knows."""
    return repr(math.copysign(1e30, value) if math.isinf(value) else float(value) + 0.0).removesuffix(".0")


def _renamed(names: Sequence[str], legal: Callable[[str], str], kind: str) -> list[str]:
    wanted = list(map(legal, names))
    taken, changes = {new for old, new in zip(names, wanted, strict=True) if old == new}, []
    for k, (old, new) in enumerate(zip(names, wanted, strict=True)):
        if old != new:
            while wanted[k] in taken:
                wanted[k] += f"_{k}"
            taken.add(wanted[k])
            changes.append(f"{old!r} to {wanted[k]!r}")
    if changes:
        more = f", and {len(changes) - _NAMES_SHOWN} more" * (len(changes) > _NAMES_SHOWN)
        text = f"names of {kind} that the format does not allow are changed: {', '.join(changes[:_NAMES_SHOWN])}"
        warnings.warn(text + more, ModelWarning, stacklevel=5)
    return wanted
