"""Check that a certificate states a given model. Constraints may be in any order and scale, and have any names."""

import math
from collections.abc import Iterable
from typing import TypeAlias

from gmpy2 import mpq

from voltbound.digital.model.rational import Rational, RationalModel, Terms
from voltbound.formats.vipr.names import escaped
from voltbound.formats.vipr.reader import Certificate
from voltbound.verification.steps import RejectedError

_Inequality: TypeAlias = tuple[str, Terms, Rational]  # a name, and terms that are at least a limit


def check_statement(certificate: Certificate, model: RationalModel) -> None:
    """Raise RejectedError with the first difference."""
    columns, names = {escaped(name): j for j, name in enumerate(model.names)}, certificate.names
    if not columns.keys() >= set(names):
        names = [name.removeprefix("t_") for name in names]  # SCIP's mark of its own copy of a variable
    if sorted(names) != sorted(columns):
        stray = min(columns.keys() ^ set(names), default=None)
        raise RejectedError(
            f"the variable {stray!r} is in only one of the certificate and the model"
            if stray
            else "a variable is named twice"
        )
    places = [columns[name] for name in names]
    for k, j in enumerate(places):
        if (k in certificate.integers) != model.integer[j]:
            raise RejectedError(f"{names[k]!r} is an integer in only one of the certificate and the model")
    sign = 1 if certificate.maximize == model.maximize else -1
    if {places[k]: sign * a for k, a in certificate.cost.items()} != model.cost or (sign < 0 and not model.cost):
        raise RejectedError("the certificate's objective is not the model's")
    stated = [
        (row.name, {places[k]: sense * a for k, a in row.terms.items()}, sense * row.limit)
        for row in certificate.constraints
        for sense in ([row.sense] if row.sense else [1, -1])
    ]
    ports = zip(
        (*model.row_names, *model.names),
        [*model.rows, *({j: mpq(1)} for j in range(len(places)))],
        model.limits,
        strict=True,
    )
    own = [
        (name, {j: sense * a for j, a in terms.items()}, sense * limit)
        for name, terms, limits in ports
        for sense, limit in zip((1, -1), limits, strict=True)
        if limit is not None
    ]
    theirs, ours = _tightest(stated, model.integer), _tightest(own, model.integer)
    for first, second, owner, other in ((theirs, ours, "certificate", "model"), (ours, theirs, "model", "certificate")):
        for key, (limit, name) in first.items():
            if key not in second or second[key][0] < limit:
                raise RejectedError(f"the limit on {name!r} in the {owner} is not in the {other}")


def _tightest(inequalities: Iterable[_Inequality], integer: list[bool]) -> dict[object, tuple[Rational, str]]:
    """The greatest limit for each direction. An integer's bound is rounded, and what is always true is left out."""
    found: dict[object, tuple[Rational, str]] = {}
    for name, terms, limit in inequalities:
        if terms or limit > 0:
            scale = abs(terms[min(terms)]) if terms else limit
            key = tuple((j, terms[j] / scale) for j in sorted(terms))
            scaled = math.ceil(limit / scale) if len(terms) == 1 and integer[min(terms)] else limit / scale
            found[key] = max(found.get(key, (scaled, name)), (scaled, name))
    return found
