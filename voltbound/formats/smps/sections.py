"""Split the time file or the stochastic file into sections of lines."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from voltbound.formats.mps.reader import NO_END
from voltbound.formats.mps.rows import Core
from voltbound.formats.source import Source, numbered_lines
from voltbound.parsing.words import unknown

# A fixed-layout name has 8 characters, and so at most 4 words. The longest match is tried first.
_WORDS_IN_NAME = (4, 3, 2)


class Line(NamedTuple):
    number: int
    words: list[str]


class SmpsSection(NamedTuple):
    name: str
    header: Line
    lines: list[Line]
    ends_early: bool = False  # the file ends within it, with no ENDATA


def _joined(words: list[str], spaced: Collection[str]) -> list[str]:
    """Rejoin the words that make up one of the core's names with spaces, which are listed in `spaced`."""
    joined, k = [], 0
    while k < len(words):
        count = next((n for n in _WORDS_IN_NAME if k + n <= len(words) and " ".join(words[k : k + n]) in spaced), 1)
        joined.append(" ".join(words[k : k + count]))
        k += count
    return joined


def sections(source: Source, known: Collection[str], data_words: int, core: Core) -> Iterator[SmpsSection]:
    """Yield each section. A header starts in the first column, or has fewer than `data_words` words."""
    section, spaced = None, {name for name in (*core.kinds, *core.model.names, *core.sets.values()) if " " in name}
    for number, text in numbered_lines(source.text):
        words = _joined(text.split(), spaced) if spaced else text.split()
        if not words or words[0].startswith("*"):
            continue
        name, indented = words[0].upper(), text[0].isspace()
        if name == "ENDATA" and len(words) == 1:
            yield from filter(None, [section])
            return
        if name in known and (not indented or len(words) < data_words or section is None):
            yield from filter(None, [section])
            section = SmpsSection(name, Line(number, words), [])
        elif section is None or (not indented and len(words) < data_words):
            raise source.error(unknown("section", words[0], known), number)
        else:
            section.lines.append(Line(number, words))
    if section is None or not section.lines:
        raise source.error(NO_END, source.text.rstrip().count("\n") + 1)
    source.note(NO_END, section.lines[-1].number)
    yield section._replace(ends_early=True)
