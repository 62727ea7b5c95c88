"""Read a file of a user's own cells, as docs/guides/cells.md defines it."""

import hashlib
import re
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from voltbound.circuits.subcircuit import CELL_PINS, SUPPLIES, Origin, Store, Subcircuit
from voltbound.digital.errors import InputError
from voltbound.formats.spice.algebra import Formula, Value
from voltbound.formats.spice.cards import Card, Library
from voltbound.formats.spice.circuit import GROUND, Circuit, Element
from voltbound.formats.spice.flattening import flatten
from voltbound.formats.spice.instance import Instance
from voltbound.formats.spice.parts import defined, warn_of_the_rest
from voltbound.formats.spice.scopes import Scope, scopes
from voltbound.parsing.words import suggestion

# The parameters by which a COEFFICIENT can be told its value, and the power of the resistance that each is.
_SIZES = {"ohms": 1, "r": 1, "resistance": 1, "siemens": -1, "g": -1, "conductance": -1}
_USUAL_OHMS = 1e4  # at which a COEFFICIENT is first translated
_PLACE, _PIN = "vbplace_", "vbpin"  # these stand in the translation for an instance's name and its nets
_POSITIVE, _NEGATIVE = r"a?v(cc|dd|s?[p+]|pos|plus)a?", r"a?v(ee|ss|s?[nm-]|neg|minus)a?"
# In an amplifier's subcircuit, a capacitor below this share of the largest is compensation, and holds no state.
_COMPENSATION = 0.1
_SMALL_FILE = 2**20  # bytes; a file up to this size is read again to see whether it has changed
_REMEMBERED_FILES, _REMEMBERED_CELLS = 8, 20_000
_read: dict[tuple[str, str], tuple[list[object], "CellFile"]] = {}


def read_cells(path: Path) -> "CellFile":
    """Read the file, unless it and its includes are as they were. Raises InputError with the file, line and cause."""
    key = str(path), str(path.absolute())
    stamps, cells = _read.get(key, ([], None))
    if cells is None or stamps != _stamps(cells.files):
        cells = CellFile(path)
        if len(_read) >= _REMEMBERED_FILES:
            _read.clear()
        _read[key] = _stamps(cells.files), cells
    for source in cells.sources:
        source.issue_warnings()
    return cells


def _stamps(files: Sequence[str]) -> list[object]:
    with suppress(OSError):
        found = [(path := Path(file), path.stat()) for file in files]
        return [path.read_bytes() if stat.st_size < _SMALL_FILE else stat[6:9] for path, stat in found]
    return []


class CellFile:
    """Holds the cards themselves, so that a worker on another computer needs no file."""

    def __init__(self, path: Path) -> None:
        library = Library(path)
        self.sources, self._cards, self._top = library.sources, library.cards, scopes(library.cards)
        self.files = tuple(dict.fromkeys(source.path for source in self.sources))
        self.names = tuple(name for name in CELL_PINS if name != "coefficient" or name in self._top.subcircuits)
        self._blank = Circuit(self._cards)
        instances = [self._flattened(name, (), _USUAL_OHMS) for name in self.names]
        used = {card: None for instance in instances for card in instance.circuit.used}
        self.digest = hashlib.sha256(ascii([card.text for card in used]).encode()).hexdigest()[:16]
        found = {name: value for instance in instances[::-1] for name, value in _parameters(instance).items()}
        self.parameters: Mapping[str, float] = found
        warn_of_the_rest(self._top, used)
        self.cell = lru_cache(_REMEMBERED_CELLS)(self._cell)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "cell"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.cell = lru_cache(_REMEMBERED_CELLS)(self._cell)

    def _cell(self, name: str, changed: tuple[tuple[str, float], ...], ohms: float) -> Subcircuit:
        instance = self._flattened(name, changed, ohms)
        farads = [each.fields[0] for each in instance.circuit.elements if each.name[0] == "c"]
        if name != "variable":
            farads += [store.value for store in self.cell("variable", changed, 1.0).stores if not store.is_inductor]
        largest = max((value for value in farads if isinstance(value, float)), default=0.0)
        return _subcircuit(name, instance, _COMPENSATION * largest)

    def _flattened(self, name: str, changed: tuple[tuple[str, float], ...], ohms: float) -> Instance:
        circuit, scope = self._blank.emptied(), self._scope(name)
        pins, defaults = scope.header()
        declared = defaults.keys() | scope.parameters.keys()
        top = Instance(circuit, self._top, None, "", {k: v for k, v in changed if k in self._top.parameters})
        given: dict[str, Value] = {key: value for key, value in changed if key in declared}
        assert scope.head
        with scope.head.blamed():
            _check_pins(name, pins)
            if name == "coefficient":
                if not (size := next((key for key in _SIZES if key in defaults), None)):
                    raise InputError("COEFFICIENT needs its value as a parameter, as in: in out params: ohms=10k")
                given[size] = ohms ** _SIZES[size]
        instance, signals = Instance(circuit, scope, top, _PLACE, given), len(CELL_PINS[name])
        flatten(instance, [*(f"{_PIN}{k}" for k in range(signals)), *SUPPLIES][: len(pins)])
        if not any(f"{_PIN}{signals - 1}" in element.nodes for element in circuit.elements):
            raise scope.head.error(f"no element of {name.upper()} joins its output, the pin {pins[signals - 1]!r}")
        return instance

    def _scope(self, name: str) -> Scope:
        if scope := self._top.subcircuits.get(name):
            return scope
        others = {key: scope for key, scope in self._top.subcircuits.items() if key not in CELL_PINS}
        cause = f"there is no '.subckt {name.upper()} {' '.join(CELL_PINS[name])}'"
        error = self._blank.undefined(f"{cause}; the file defines {defined([*self._top.subcircuits])}")
        if error.path:
            raise error
        for key, scope in others.items():
            if scope.head and suggestion(key, [name]):
                raise scope.head.error(f"{cause}; is {key!r} meant to be it?")
        source = self.sources[0]
        raise source.error(error.cause, source.text.rstrip().count("\n") + 1)


def _check_pins(name: str, pins: Sequence[str]) -> None:
    """Pins count by their order. A name that belongs at another place is surely a slip."""
    usual = CELL_PINS[name]
    wanted = f"it needs the pins {' '.join(usual)}, and may have the positive and the negative supply after them"
    if len(pins) not in (len(usual), len(usual) + len(SUPPLIES)):
        raise InputError(f"{name.upper()} has {len(pins)} pin{'s' * (len(pins) != 1)} ({' '.join(pins)}); {wanted}")
    patterns = (*usual, _POSITIVE, _NEGATIVE)
    for place, pin in enumerate(pins):
        # Before the supplies, a name such as vp or vn may well be that of a limit.
        sure = patterns if place >= len(usual) else (*usual, "a?v(cc|dd|ee|ss)a?")
        if not re.fullmatch(patterns[place], pin) and any(re.fullmatch(pattern, pin) for pattern in sure):
            raise InputError(f"{name.upper()} has {pin!r} as pin {place + 1}; {wanted}, in that order")


def _parameters(cell: Instance) -> dict[str, float]:
    """The constants that a cell was made from, of the file or of the cell itself."""
    assert cell.caller
    values = {name: owner.parameter(name) for owner in (cell, cell.caller) for name in sorted(owner.asked)}
    set_by_board = _SIZES.keys() & cell.scope.header()[1].keys() if cell.scope.name == "coefficient" else ()
    return {
        name: float(value)
        for name, value in values.items()
        if not isinstance(value, Formula) and name not in set_by_board
    }


def _subcircuit(name: str, instance: Instance, compensation: float) -> Subcircuit:
    circuit, head = instance.circuit, instance.scope.head
    assert head
    models = {old: f"model_{hashlib.sha256(text.encode()).hexdigest()[:10]}" for text, old in circuit.models.items()}

    def template(text: str) -> str:
        text = re.sub(r"\bmodel\d+\b", lambda found: models[found[0]], text.replace("{", "{{").replace("}", "}}"))
        return re.sub(rf"\b{_PIN}(\d)\b", r"{\1}", text).replace(f"_{_PLACE}", "_{name}_")

    lines, drawn, stores = [], list[Element](), []
    for element in circuit.elements:
        letter, value, place = element.name[0], element.fields[0], None
        is_passive = letter in "rcl" and circuit.origins[element.name].first[0] == letter
        around = [scope.head for scope in circuit.scopes.get(element.name, ()) if _is_device(scope, head)]
        is_own = is_passive and all(card and card.source.path == head.source.path for card in around)
        if is_own and letter != "l" and name != "coefficient":  # a coefficient's value has its error already
            place = len(drawn)
            drawn.append(element)
        line = template(str(element if place is None else element._replace(fields=("\0", *element.fields[1:]))))
        lines.append(line.replace("\0", f"{{values[{place}]:.9g}}"))
        if letter in "cl" and isinstance(value, float) and value > 0 and not {*element.nodes} <= {GROUND, *SUPPLIES}:
            plus, minus = map(template, element.nodes)
            emptied = (
                is_own and letter == "c" and element.name in circuit.stated and not (around and value < compensation)
            )
            stores.append(Store(template(element.name), (plus, minus), value, place, emptied))
    letters = {element.name[0] for element in circuit.elements}
    return Subcircuit(
        name=name,
        text="\n".join(lines),
        models=tuple(f".model {models[old]} {text}" for text, old in circuit.models.items()),
        values=tuple(float(element.fields[0]) for element in drawn),
        places=tuple(zlib.crc32(element.name.encode()) for element in drawn),
        stores=tuple(stores),
        powered=len(instance.pins) > len(CELL_PINS[name]),
        has_transistors=bool(letters & set("jmq")),
        has_hidden_charge=bool(letters & set("jkmqt")) or any(re.search(r"\b(cj[o0]?|tt)=", t) for t in circuit.models),
        head=_origin(head),
        origins=tuple((models.get(key) or template(key), _origin(card)) for key, card in circuit.origins.items()),
    )


def _is_device(scope: Scope, cell: Card) -> bool:
    """Whether a subcircuit is the model of an op-amp or a transistor: an active one that the cell calls."""
    if scope.head in (None, cell):
        return False
    return any(card.first[:1] in tuple("befghjmq") for card in scope.cards) and len(scope.header()[0]) > 2


def _origin(card: Card) -> Origin:
    return Origin(card.source.path, card.line)
