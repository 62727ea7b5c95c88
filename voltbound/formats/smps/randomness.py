"""Read the stochastic file, which says which entries of the core are random and gives their distributions."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from voltbound.digital.errors import InputError
from voltbound.digital.model import size_limits
from voltbound.formats.mps.rows import Core
from voltbound.formats.smps.periods import Periods
from voltbound.formats.smps.sections import Line, SmpsSection, sections
from voltbound.formats.source import Source
from voltbound.parsing.words import number, unknown

_SUPPORTED = ("INDEP", "BLOCKS", "SCENARIOS")
_UNSUPPORTED = {
    "NODES": "trees given node by node",
    "DISTRIB": "named distributions",
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    "SIMPLE": "penalties of simple recourse",
    "ROBUST": "penalties of robust optimisation",
    "PLINQUAD": "piecewise linear-quadratic penalties",
}
BOUND_TYPES = ("UP", "LO", "FX")
_MODES = ("REPLACE", "ADD", "MULTIPLY")
# A data line has at least a column, a row and a value.
_MIN_DATA_WORDS = 3
# Probabilities are often rounded, as in 3 x 0.33. A sum this far from 1 gets a warning,
_PROBABILITY_SUM_WARNING = 1e-6
# and a sum this far from 1 is an error.
_PROBABILITY_SUM_ERROR = 0.02


class Location(NamedTuple):
    """The location of one entry of the core. `kind` is A, cost, constant, RHS, RANGES or a type of bound."""

    period: int
    kind: str
    row: int = -1
    column: int = -1


# The values of the random entries in one outcome.
Realisation: TypeAlias = dict[Location, float]


@dataclass
class RandomElement:
    """A discrete random variable (INDEP) or vector (BLOCKS), independent of all others."""

    line: int
    outcomes: list[tuple[float, Realisation]] = field(default_factory=list)  # each with its probability


class Scenario(NamedTuple):
    """One SC record: a path through the scenario tree, given by how it differs from its parent."""

    line: int
    parent: int | None  # its index, or None for the core
    period: int  # the first in which it differs from its parent
    probability: float
    values: Realisation


class StochasticData:
    """The parsed stochastic file, which holds either independent `elements` or explicit `scenarios`."""

    def __init__(self, source: Source, core: Core, periods: Periods) -> None:
        self.source, self.core, self._periods = source, core, periods
        self._rows = {name: i for i, name in enumerate(core.model.row_names)}
        self._columns = {name: j for j, name in enumerate(core.model.names)}
        self._elements: dict[Location | str, RandomElement] = {}
        self._owners: dict[Location, RandomElement] = {}
        self._scenario_numbers: dict[str, int] = {}
        self._current: tuple[Realisation, RandomElement | None] | None = None  # the outcome being read
        self._mislabelled = False
        self.scenarios: list[Scenario] = []
        for section in sections(source, ("STOCH", "NAME", *_SUPPORTED, *_UNSUPPORTED), _MIN_DATA_WORDS, core):
            self._read(section)
        self.elements = list(self._elements.values())
        self._check()

    def _read(self, section: SmpsSection) -> None:
        line, options, self._current = section.header, [word.upper() for word in section.header.words[1:]], None
        try:
            if section.name in _UNSUPPORTED:
                raise InputError(f"section {section.name} is not supported; it states {_UNSUPPORTED[section.name]}")
            if section.name not in _SUPPORTED and section.lines:
                raise InputError(f"expected INDEP, BLOCKS or SCENARIOS after {section.name}")
            if section.name in _SUPPORTED and (
                unsupported := [word for word in options if word not in ("DISCRETE", *_MODES)]
            ):
                raise InputError(f"the distribution {unsupported[0]} is not supported; only DISCRETE is")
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
            if section.ends_early:
                self._check_complete()
        except InputError as error:
            raise self.source.error(error.cause, line.number) from None

    def _check_complete(self) -> None:
        """With no ENDATA, refuse probabilities that leave room for one more outcome, or a last outcome with no data."""
        groups = [[probability for probability, _ in element.outcomes] for element in self._elements.values()]
        groups.append([scenario.probability for scenario in self.scenarios])
        lacking = (1 - math.fsum(group) > max(min(group) / 2, _PROBABILITY_SUM_WARNING) for group in groups if group)
        if any(lacking) or (self._current is not None and not self._current[0]):
            raise InputError("the file ends without ENDATA, and part of its outcomes is missing; it is cut short")

    def _independent(self, line: Line) -> None:
        words = self._without_bound_type(line.words)[1]
        if len(words) not in (4, 5):
            raise InputError("expected a column, a row, a value, perhaps a period, and a probability")
        location, value = self._entry(self._without_bound_type(line.words)[0], *words[:3])
        if location and len(words) == 5 and location.kind == "constant":
            location = location._replace(period=self._period(words[3]))
        if location and len(words) == 5 and self._period(words[3]) != location.period and not self._mislabelled:
            self._mislabelled, period = True, self._periods.names[location.period]
            self.source.note(f"the time file puts this entry in {period}, and that is followed", line.number)
        if location:
            element = self._elements.setdefault(location, RandomElement(line.number))
            self._assign(location, element)
            element.outcomes.append((_probability(words[-1]), {location: value}))

    def _block(self, line: Line) -> None:
        self._period(line.words[2])
        element = self._elements.setdefault(line.words[1], RandomElement(line.number))
        element.outcomes.append((_probability(line.words[3]), {}))
        self._current = element.outcomes[-1][1], element

    def _scenario(self, line: Line) -> None:
        _, name, parent, probability, period = (word.strip("'") for word in line.words)
        known = self._scenario_numbers
        if name in known:
            raise InputError(f"two scenarios are named {name!r}")
        if parent not in known and parent.upper() != "ROOT":
            raise InputError(unknown("earlier scenario", parent, [*known, "ROOT"]))
        self.scenarios.append(
            Scenario(
                line=line.number,
                parent=known.get(parent),
                period=self._period(period),
                probability=_probability(probability),
                values={},
            )
        )
        known[name], self._current = len(known), (self.scenarios[-1].values, None)

    def _entries(self, words: list[str], section: str) -> None:
        bound, words = self._without_bound_type(words)
        if self._current is None or len(words) not in (3, 5):
            header = (
                "BL, a block, a period and a probability"
                if section == "BLOCKS"
                else "SC, a name, a parent, a probability and a period"
            )
            raise InputError(f"expected {header}; or after that a column, then one or two rows with their values")
        values, element = self._current
        for row, text in zip(words[1::2], words[2::2], strict=True):
            location, value = self._entry(bound, words[0], row, text)
            if location in values and (values[location] != value or self._mode != "REPLACE"):
                how = "with different values" if self._mode == "REPLACE" else f"so it may {self._mode} once or twice"
                raise InputError(f"the entry for {words[0]!r} and {row!r} is given twice, {how}")
            if location:
                values[location] = value
                if element:
                    self._assign(location, element)

    def _without_bound_type(self, words: list[str]) -> tuple[str | None, list[str]]:
        is_bound = words[0].upper() in BOUND_TYPES and len(words) > 3 and words[1] not in self.core.kinds
        return (words[0].upper(), words[1:]) if is_bound else (None, words)

    def _entry(self, bound: str | None, first: str, second: str, text: str) -> tuple[Location | None, float]:
        """Return an entry's location and new value. The location is None in a free row, which the core drops too."""
        location, value = self._locate(bound, first, second), number(text, finite=bound is None)
        if location is None or self._mode == "REPLACE":
            return location, value
        base = core_value(self.core, location)
        return location, base + value if self._mode == "ADD" else base * value

    def _locate(self, bound: str | None, first: str, second: str) -> Location | None:
        core, periods = self.core, self._periods
        if bound:
            if second not in self._columns:
                raise InputError(unknown("column", second, self._columns))
            return Location(int(periods.of_column[self._columns[second]]), bound, column=self._columns[second])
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
                Location(len(periods.names) - 1, "constant")
                if column is None
                else Location(int(periods.of_column[column]), "cost", column=column)
            )
        if column is not None and periods.of_column[column] > periods.of_row[row]:
            raise InputError(f"row {second!r} cannot use column {first!r}, which belongs to a later period")
        return (
            Location(int(periods.of_row[row]), sides[first.upper()], row=row)
            if column is None
            else Location(int(periods.of_row[row]), "A", row=row, column=column)
        )

    def _period(self, name: str) -> int:
        if name not in self._periods.names:
            raise InputError(unknown("period", name, self._periods.names))
        return self._periods.names.index(name)

    def _assign(self, location: Location, element: RandomElement) -> None:
        """Record which random element sets an entry, and refuse a second one."""
        if self._owners.setdefault(location, element) is not element:
            raise InputError(f"this entry is already random; see line {self._owners[location].line}")

    def _check(self) -> None:
        """Check the number of scenarios and the sums of the probabilities."""
        if self.elements and self.scenarios:
            raise self.source.error("SCENARIOS cannot be mixed with INDEP or BLOCKS", self.scenarios[0].line)
        count = len(self.scenarios) or 1
        for element in self.elements:
            if (count := count * len(element.outcomes)) > size_limits.SCENARIOS:
                break
        if count > size_limits.SCENARIOS:
            digits = sum(math.log10(len(element.outcomes)) for element in self.elements) or math.log10(count)
            about = f"{10 ** (digits % 1):.1f}e{int(digits)}"
            cause = f"the model has about {about} scenarios, and the limit is {size_limits.SCENARIOS:,}"
            raise self.source.error(cause, element.line if self.elements else self.scenarios[-1].line)
        totals = [(element.line, math.fsum(p for p, _ in element.outcomes)) for element in self.elements]
        totals += [(first.line, math.fsum(s.probability for s in self.scenarios)) for first in self.scenarios[:1]]
        for line, total in totals:
            if abs(total - 1) > _PROBABILITY_SUM_ERROR:
                raise self.source.error(f"these probabilities add up to {total:.6g}, not 1", line)
            if abs(total - 1) > _PROBABILITY_SUM_WARNING:
                self.source.note(f"these probabilities add up to {total:.8g}, and are used as they are", line)


def core_value(core: Core, location: Location) -> float:
    """Return the value of an entry as the core file states it."""
    program, sign = core.model.program, -1.0 if core.model.maximize else 1.0
    if location.kind in ("RHS", "RANGES"):
        return core.row_values[location.kind].get(core.model.row_names[location.row], 0.0)
    if location.kind in BOUND_TYPES:
        return core.columns[location.column].limits[location.kind == "UP"]
    if location.kind == "A":
        return float(program.matrix[location.row, location.column])
    return float(sign * program.cost[location.column]) if location.kind == "cost" else -sign * program.constant


def _probability(text: str) -> float:
    if not 0 <= (value := number(text)) <= 1:
        raise InputError(f"a probability lies between 0 and 1, found {text}")
    return value
