"""Divide a data line of an MPS file into its fields."""

from collections.abc import Container

from voltbound.digital.errors import InputError

# Character ranges of the six fields of fixed MPS, and of the blanks around them.
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 72))


def fixed_fields(line: str) -> list[str]:
    if "'MARKER'" in line.upper():
        return line.split()
    if not _is_in_fixed_columns(line):
        raise InputError("a field is out of place: names hold spaces, so the fixed columns of MPS apply")
    return [text for start, end in _FIXED_FIELDS if (text := line[start:end].strip())]


def _is_in_fixed_columns(line: str) -> bool:
    return not any(line[start:end].strip() for start, end in _FIXED_GAPS)


def has_spaced_set(line: str, columns: Container[str]) -> bool:
    """Whether, in the fixed layout, a line of BOUNDS names a known column after a set whose name holds a space."""
    set_name, column = (line[start:end].strip() for start, end in _FIXED_FIELDS[1:3])
    return " " in set_name and column in columns and _is_in_fixed_columns(line)


def without_comment(words: list[str], position: int) -> list[str]:
    """A dollar sign where a line could end starts a comment."""
    return words[:position] if len(words) > position and words[position].startswith("$") else words
