"""Write and read the readings that a test bench expects, and read those that a simulator gives."""

import csv
import io
import math
import re
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from voltbound.circuits.text import printable
from voltbound.digital.errors import InputError
from voltbound.formats.source import Source, load, numbered_lines
from voltbound.formats.tables.table import Row, Table, heading_key, read_table, table_under
from voltbound.parsing.words import number

VERSION = 1
_COLUMNS = ("reading", "net", "seconds", "volts", "tolerance", "meaning", "format_version")
# As ngspice, HSPICE and Xyce print a measurement, or LTspice, which repeats its expression.
_MEASURED = re.compile(r"\s*(p\d+_adc\d+)\s*(?::[^=]*)?=\s*(\S+)", re.IGNORECASE)
_NAME = re.compile(r"p\d+_adc\d+", re.IGNORECASE)
_VOLTAGE = re.compile(r"v\((?:\w+[.:/])*(\w+)\)", re.IGNORECASE)
_SLACK = 1e-6  # of its length, by which a waveform may end before the last reading


class Expected(NamedTuple):
    reading: str
    net: str
    seconds: float
    volts: float
    tolerance: float
    meaning: str


def expected_text(readings: Iterable[Expected]) -> str:
    """No cell begins with a user's text, so a spreadsheet cannot take one for a formula."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(_COLUMNS)
    for name, net, seconds, volts, tolerance, meaning in readings:
        writer.writerow([name, net, f"{seconds:.12g}", f"{volts:.6f}", f"{tolerance:.6f}", printable(meaning), VERSION])
    return text.getvalue()


def is_expected(path: Path) -> bool:
    """Whether the file begins as `expected_text` does."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(start := ",".join(_COLUMNS).encode())) == start
    return False


def read_expected(path: Path) -> list[Expected]:
    source = load(path)
    if not (table := read_table(source, ["tolerance"])):
        raise source.error(f"expected the header {','.join(_COLUMNS)}, as solve --testbench writes it", 1)
    places, found = _places(table, _COLUMNS), dict[str, Expected]()
    for row in table.rows:
        name, net, *figures, meaning, version = (row.cells[place] for place in places)
        if table.number(row, version, "format_version") != VERSION:
            raise source.error(f"this has the format version {version}, and only {VERSION} can be read", row.line)
        seconds, volts, tolerance = (_finite(table, row, *cell) for cell in zip(figures, _COLUMNS[2:5], strict=True))
        if tolerance <= 0:
            raise source.error(f"a tolerance must be positive; found {figures[2]}", row.line)
        _check_new(source, name.lower(), found, row.line)
        found[name.lower()] = Expected(name.lower(), net.lower(), seconds, volts, tolerance, meaning)
    if not found:
        raise source.error("there are no readings under the header", table.header.line)
    return list(found.values())


def read_readings(path: Path, expected: Sequence[Expected]) -> dict[str, float]:
    """The volts by the name of each reading, from a simulator's log, a table of readings, or one of waveforms."""
    source = load(path)
    if measured := _measured(source):
        return measured
    if (table := read_table(source, ["reading"])) and "volts" in map(heading_key, table.header.cells):
        (name, volts), found = _places(table, ("reading", "volts")), dict[str, float]()
        first = [table.units] if table.units and _NAME.fullmatch(table.units.cells[name]) else []  # not units after all
        for row in first + table.rows:
            _check_new(source, row.cells[name].lower(), found, row.line)
            found[row.cells[name].lower()] = _finite(table, row, row.cells[volts], "volts")
        return found
    if table := table_under(source, _VOLTAGE):
        return _sampled(table, expected)
    forms = "lines such as p1_adc0 = 1.25, a table with the columns reading and volts, or one with time and v(NET)"
    raise source.error(f"there are no readings here; did the simulation finish? Expected {forms}", 1)


def _measured(source: Source) -> dict[str, float]:
    """A measurement that failed is NaN."""
    found: dict[str, float] = {}
    for line, text in numbered_lines(source.text):
        if match := _MEASURED.match(text):
            _check_new(source, name := match[1].lower(), found, line)
            try:
                found[name] = math.nan if match[2].lower() in ("failed", "nan", "-nan") else number(match[2])
            except InputError as error:
                raise source.error(f"{name}: {error.cause}", line) from None
    return found


def _sampled(table: Table, expected: Sequence[Expected]) -> dict[str, float]:
    (clock,) = _places(table, ("time",))
    nets = {match[1].lower(): k for k, cell in enumerate(table.header.cells) if (match := _VOLTAGE.fullmatch(cell))}
    rows = [row for row in table.rows if any(row.cells)]
    times = np.array([_finite(table, row, row.cells[clock], "time") for row in rows])
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        raise table.source.error("the time goes backwards", rows[back[0] + 1].line)
    waves = {
        net: np.array([_finite(table, row, row.cells[nets[net]], f"v({net})") for row in rows])
        for net in sorted(nets.keys() & {each.net for each in expected})
    }
    return {
        each.reading: float(np.interp(each.seconds, times, waves[each.net]))
        for each in expected
        if each.net in waves and rows and times[0] <= each.seconds <= times[-1] * (1 + _SLACK)
    }


def _places(table: Table, columns: Sequence[str]) -> list[int]:
    keys = [heading_key(cell) for cell in table.header.cells]
    for column in columns:
        if (count := keys.count(heading_key(column))) != 1:
            raise table.source.error(f"there must be one column {column}; found {count}", table.header.line)
    return [keys.index(heading_key(column)) for column in columns]


def _finite(table: Table, row: Row, text: str, what: str) -> float:
    if not math.isfinite(value := table.number(row, text, what)):
        raise table.source.error(f"{what} must be a finite number; found {text}", row.line)
    return value


def _check_new(source: Source, name: str, found: Container[str], line: int) -> None:
    if name in found:
        raise source.error(f"the reading {name!r} is given twice", line)
