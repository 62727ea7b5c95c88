"""Take one part's model out of a SPICE library."""

import re
from collections.abc import Container, Sequence
from pathlib import Path

from voltbound.circuits.hardware.data_sheet import JUNCTION, PART_PINS, PartModel
from voltbound.circuits.subcircuit import Origin
from voltbound.digital.errors import InputError
from voltbound.formats.spice.cards import Card, Library
from voltbound.formats.spice.circuit import GROUND, Circuit
from voltbound.formats.spice.flattening import flatten
from voltbound.formats.spice.identity import identity
from voltbound.formats.spice.instance import Instance
from voltbound.formats.spice.models import read_model
from voltbound.formats.spice.pins import GROUNDED, roles_of
from voltbound.formats.spice.scopes import OPTION_CARDS, Scope, scopes
from voltbound.parsing.words import unknown

_MOST_NAMED = 8  # definitions in a message


def read_part(path: Path, name: str, parameter: str, pins: Sequence[str] | None = None) -> PartModel:
    """Read the model that a hardware `parameter` names. Raises InputError with the file, line and cause."""
    library, wanted = Library(path), name.lower()
    top = Instance(circuit := Circuit(library.cards), scopes(library.cards), None, "", {})
    scope = top.scope.subcircuits.get(wanted) or _bare_diode(name, parameter, top, path)
    assert scope.head
    instance = Instance(circuit, scope, top, "", {})
    with scope.head.blamed():
        roles = roles_of(name, instance.pins, pins, parameter)
    terminals = {role: circuit.name(role.lower(), scope.head) for role in PART_PINS[parameter]}
    flatten(instance, [GROUND if role == GROUNDED else terminals.get(role) for role in roles])
    is_plain = (
        wanted not in top.scope.subcircuits
        and roles == [*terminals]
        and [len(e.fields) for e in circuit.elements] == [1]
    )
    if is_junction := is_plain and bool(circuit.models):
        definition, circuit.origins[JUNCTION] = f".model {JUNCTION} {next(iter(circuit.models))}", scope.head
    else:
        definition = circuit.subcircuit(_safe(wanted), list(terminals.values()))
    warn_of_the_rest(top.scope, circuit.used)
    for source in library.sources:
        source.issue_warnings()
    return PartModel(
        file=str(path),
        name=_safe(wanted),
        is_subcircuit=not is_junction,
        definitions=(definition,),
        identity=identity(wanted, top.scope, list(circuit.used), roles if roles != [*terminals] else []),
        head=Origin(scope.head.source.path, scope.head.line),
        pins=tuple(zip(instance.pins, roles, strict=True)),
        origins=tuple((key, Origin(card.source.path, card.line)) for key, card in circuit.origins.items()),
        included=tuple(source.path for source in library.sources[1:]),
    )


def defined(names: Sequence[str]) -> str:
    return (", ".join(names[:_MOST_NAMED]) or "none") + " and more" * (len(names) > _MOST_NAMED)


def _safe(name: str) -> str:
    return re.sub(r"[^a-z0-9_./+-]", "_", name)


def _bare_diode(name: str, parameter: str, top: Instance, path: Path) -> Scope:
    """A subcircuit that holds one diode of the model that is named."""
    models = top.scope.models if parameter == "diode_model" else {}
    if not (card := models.get(name.lower())):
        listed = defined([*top.scope.subcircuits, *models])
        kind = "subcircuit or model" if parameter == "diode_model" else "subcircuit"
        error = top.circuit.undefined(f"{unknown(kind, name, ())}; the file defines {listed}")
        raise error if error.path else InputError(error.cause, str(path))
    if read_model(name.lower(), top).kind != "d":
        raise card.error(f"the model {name!r} is not a diode")
    head, diode = (Card(text, card.source, card.line) for text in (f".subckt {JUNCTION} a k", f"d1 a k {name.lower()}"))
    return Scope(head, top.scope, [diode])


def warn_of_the_rest(top: Scope, used: Container[Card]) -> None:
    """Name what stands outside the part, was not followed, and could have been meant for it."""
    for card in top.cards:
        if card.fault and not card.text:
            card.note(f"this is left out, since the part does not need it: {card.fault.cause}", "unread passages")
        elif card.first in (*OPTION_CARDS, ".temp") and card not in used:
            card.note(f"{card.first} is ignored in a model", "such cards")
