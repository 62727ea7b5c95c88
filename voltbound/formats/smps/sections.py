"""The line structure that the time and stochastic files share."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from voltbound.formats.text import Source, unknown


class Line(NamedTuple):
    number: int
    words: list[str]


class Section(NamedTuple):
    name: str
    header: Line
    lines: list[Line]


def sections(source: Source, known: Collection[str], data_words: int) -> Iterator[Section]:
    """A header starts in the first column, or has fewer words than any line of data."""
    section = None
    for number, text in enumerate(source.text.split("\n"), 1):
        words = text.split()
        if not words or words[0].startswith("*"):
            continue
        name, indented = words[0].upper(), text[0].isspace()
        if name == "ENDATA" and len(words) == 1:
            yield from filter(None, [section])
            return
        if name in known and (not indented or len(words) < data_words or section is None):
            yield from filter(None, [section])
            section = Section(name, Line(number, words), [])
        elif section is None or (not indented and len(words) < data_words):
            raise source.error(unknown("section", words[0], known), number)
        else:
            section.lines.append(Line(number, words))
    raise source.error("the file ends without ENDATA; it may be cut short", source.text.rstrip().count("\n") + 1)
