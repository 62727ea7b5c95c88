"""The stochastic file: what is random, and the values that it takes."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from voltbound.digital.errors import InputError
from voltbound.digital.model import size_limits
from voltbound.formats.mps.reader import Core
from voltbound.formats.smps.periods import Periods
from voltbound.formats.smps.sections import Line, SmpsSection, sections
from voltbound.formats.source import Source
from voltbound.parsing.words import number, unknown

_READ = ("INDEP", "BLOCKS", "SCENARIOS")
_REFUSED = ("NODES", "DISTRIB", "CHANCE", "ICC", "SIMPLE", "ROBUST", "PLINQUAD")
_BOUNDS = ("UP", "LO", "FX")
_MODES = ("REPLACE", "ADD", "MULTIPLY")


class Place(NamedTuple):
    """One number of the core. `kind` is A, cost, constant, RHS, RANGES or a type of bound."""

    period: int
    kind: str
    row: int = -1
    column: int = -1


Realisation: TypeAlias = dict[Place, float]


@dataclass
class Draw:
    """Something that is drawn independently of all else: one entry, or a block."""

    line: int
    outcomes: list[tuple[float, Realisation]] = field(default_factory=list)


class Scenario(NamedTuple):
    line: int
    parent: int | None
    period: int  # the first in which it differs from its parent
    probability: float
    values: Realisation


class Randomness:
    def __init__(self, source: Source, core: Core, periods: Periods) -> None:
        self.source, self.core, self._periods = source, core, periods
        self._rows = {name: i for i, name in enumerate(core.model.row_names)}
        self._columns = {name: j for j, name in enumerate(core.model.names)}
        self._draws: dict[Place | str, Draw] = {}
        self._owners: dict[Place, Draw] = {}
        self._scenario_numbers: dict[str, int] = {}
        self._open: tuple[Realisation, Draw | None] | None = None
        self._mislabelled = False
        self.scenarios: list[Scenario] = []
        for section in sections(source, ("STOCH", "NAME", *_READ, *_REFUSED), 3, core):
            self._read(section)
        self.draws = list(self._draws.values())
        self._check()

    def _read(self, section: SmpsSection) -> None:
        line, options, self._open = section.header, [word.upper() for word in section.header.words[1:]], None
        try:
            if section.name in _REFUSED or (section.name not in _READ and section.lines):
                raise InputError(f"section {section.name} is not supported; use INDEP, BLOCKS or SCENARIOS")
            if section.name in _READ and (odd := [word for word in options if word not in ("DISCRETE", *_MODES)]):
                raise InputError(f"the distribution {odd[0]} is not supported; only DISCRETE is")
            self._mode = next((word for word in options if word in _MODES), "REPLACE")
            for line in section.lines:
                marker = line.words[0].upper()
                if section.name == "INDEP":
                    self._independent(line)
                elif section.name == "BLOCKS" and marker == "BL" and len(line.words) == 4:
                    self._block(line)
                elif (
                    section.name == "SCENARIOS"
                    and marker == "SC"
                    and len(line.words) == 5
                    and line.words[2] not in self._rows
                ):
                    self._scenario(line)
                else:
                    self._entries(line.words, section.name)
        except InputError as error:
            raise self.source.error(error.cause, line.number) from None

    def _independent(self, line: Line) -> None:
        words = self._without_bound_type(line.words)[1]
        if len(words) not in (4, 5):
            raise InputError("expected a column, a row, a value, perhaps a period, and a probability")
        place, value = self._entry(self._without_bound_type(line.words)[0], *words[:3])
        if place and len(words) == 5 and place.kind == "constant":
            place = place._replace(period=self._period(words[3]))
        if place and len(words) == 5 and self._period(words[3]) != place.period and not self._mislabelled:
            self._mislabelled, period = True, self._periods.names[place.period]
            self.source.note(f"the time file puts this entry in {period}, and that is followed", line.number)
        if place:
            draw = self._draws.setdefault(place, Draw(line.number))
            self._claim(place, draw)
            draw.outcomes.append((_probability(words[-1]), {place: value}))

    def _block(self, line: Line) -> None:
        self._period(line.words[2])
        draw = self._draws.setdefault(line.words[1], Draw(line.number))
        draw.outcomes.append((_probability(line.words[3]), {}))
        self._open = draw.outcomes[-1][1], draw

    def _scenario(self, line: Line) -> None:
        _, name, parent, probability, period = (word.strip("'") for word in line.words)
        known = self._scenario_numbers
        if name in known:
            raise InputError(f"two scenarios are named {name!r}")
        if parent not in known and parent.upper() != "ROOT":
            raise InputError(unknown("earlier scenario", parent, [*known, "ROOT"]))
        self.scenarios.append(
            Scenario(line.number, known.get(parent), self._period(period), _probability(probability), {})
        )
        known[name], self._open = len(known), (self.scenarios[-1].values, None)

    def _entries(self, words: list[str], section: str) -> None:
        bound, words = self._without_bound_type(words)
        if self._open is None or len(words) not in (3, 5):
            header = (
                "BL, a block, a period and a probability"
                if section == "BLOCKS"
                else "SC, a name, a parent, a probability and a period"
            )
            raise InputError(f"expected {header}; or after that a column, then one or two rows with their values")
        values, draw = self._open
        for row, text in zip(words[1::2], words[2::2], strict=True):
            place, value = self._entry(bound, words[0], row, text)
            if place in values:
                raise InputError(f"the entry for {words[0]!r} and {row!r} is given twice")
            if place:
                values[place] = value
                if draw:
                    self._claim(place, draw)

    def _without_bound_type(self, words: list[str]) -> tuple[str | None, list[str]]:
        is_bound = words[0].upper() in _BOUNDS and len(words) > 3 and words[1] not in self.core.kinds
        return (words[0].upper(), words[1:]) if is_bound else (None, words)

    def _entry(self, bound: str | None, first: str, second: str, text: str) -> tuple[Place | None, float]:
        """No place for an entry in a free row, which the core drops too."""
        place, value = self._place(bound, first, second), number(text, finite=bound is None)
        if place is None or self._mode == "REPLACE":
            return place, value
        base = core_value(self.core, place)
        return place, base + value if self._mode == "ADD" else base * value

    def _place(self, bound: str | None, first: str, second: str) -> Place | None:
        core, periods = self.core, self._periods
        if bound:
            if second not in self._columns:
                raise InputError(unknown("column", second, self._columns))
            return Place(int(periods.of_column[self._columns[second]]), bound, column=self._columns[second])
        if second not in core.kinds:
            raise InputError(unknown("row", second, core.kinds))
        sides = {"RHS": "RHS", "RIGHT": "RHS", "RANGES": "RANGES"} | {
            name.upper(): kind for kind, name in core.sets.items()
        }
        column, row = self._columns.get(first), self._rows.get(second)
        if column is None and sides.get(first.upper()) not in ("RHS", "RANGES"):
            raise InputError(unknown("column or right-hand side", first, [*self._columns, *sides]))
        if row is None:
            if second != core.objective:
                return None
            return (
                Place(len(periods.names) - 1, "constant")
                if column is None
                else Place(int(periods.of_column[column]), "cost", column=column)
            )
        if column is not None and periods.of_column[column] > periods.of_row[row]:
            raise InputError(f"row {second!r} cannot use column {first!r}, which belongs to a later period")
        return (
            Place(int(periods.of_row[row]), sides[first.upper()], row)
            if column is None
            else Place(int(periods.of_row[row]), "A", row, column)
        )

    def _period(self, name: str) -> int:
        if name not in self._periods.names:
            raise InputError(unknown("period", name, self._periods.names))
        return self._periods.names.index(name)

    def _claim(self, place: Place, draw: Draw) -> None:
        if self._owners.setdefault(place, draw) is not draw:
            raise InputError(f"this entry is already random; see line {self._owners[place].line}")

    def _check(self) -> None:
        if self.draws and self.scenarios:
            raise self.source.error("SCENARIOS cannot be mixed with INDEP or BLOCKS", self.scenarios[0].line)
        count = len(self.scenarios) or 1
        for draw in self.draws:
            if (count := count * len(draw.outcomes)) > size_limits.SCENARIOS:
                break
        if count > size_limits.SCENARIOS:
            digits = sum(math.log10(len(draw.outcomes)) for draw in self.draws) or math.log10(count)
            about = f"{10 ** (digits % 1):.1f}e{int(digits)}"
            cause = f"the model has about {about} scenarios, and the limit is {size_limits.SCENARIOS:,}"
            raise self.source.error(cause, draw.line if self.draws else self.scenarios[-1].line)
        totals = [(draw.line, math.fsum(p for p, _ in draw.outcomes)) for draw in self.draws]
        totals += [(first.line, math.fsum(s.probability for s in self.scenarios)) for first in self.scenarios[:1]]
        for line, total in totals:
            if abs(total - 1) > 0.02:
                raise self.source.error(f"these probabilities add up to {total:.6g}, not 1", line)
            if abs(total - 1) > 1e-6:
                self.source.note(f"these probabilities add up to {total:.8g}, and are used as they are", line)


def core_value(core: Core, place: Place) -> float:
    program, sign = core.model.program, -1.0 if core.model.maximize else 1.0
    if place.kind in ("RHS", "RANGES"):
        return core.row_values[place.kind].get(core.model.row_names[place.row], 0.0)
    if place.kind in _BOUNDS:
        return float((program.upper if place.kind == "UP" else program.lower)[program.rows + place.column])
    if place.kind == "A":
        return float(program.matrix[place.row, place.column])
    return float(sign * program.cost[place.column]) if place.kind == "cost" else -sign * program.constant


def _probability(text: str) -> float:
    if not 0 <= (value := number(text)) <= 1:
        raise InputError(f"a probability lies between 0 and 1, found {text}")
    return value
