"""Parse TOML, and find the line of a key."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import NUMBER_TYPE
from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.formats.source import Source


def parse(source: Source) -> dict[str, Any]:
    """Parse a file in one of our own formats."""
    try:
        check_nonzeros(sum(map(source.text.count, "+-=")), "the model")
        table = tomllib.loads(source.text, parse_float=NUMBER_TYPE.get())
    except InputError as error:
        raise source.error(error.cause, None) from None
    except RecursionError:
        raise source.error("not valid TOML: nested too deeply", None) from None
    except ValueError as error:
        position = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", str(error))
        line = int(position[1]) if position and position[1] else source.text.rstrip().count("\n") + 1
        cause = str(error)[: position.start() if position else None].replace(
            "Cannot overwrite a value", "a name is repeated"
        )
        raise source.error(f"not valid TOML: {cause}", line) from None
    for key, value in table.items():
        if key.lower() == "version" and isinstance(value, str):
            raise source.error(quoted_version(value), line_of(source, key))
    return table


def quoted_version(text: str) -> str:
    """The message for a version that is text. Each of our formats has a version, and it is a whole number."""
    meant = found[1] if (found := re.fullmatch(r"\s*([0-9]{1,9})(?:\.0*)?\s*", text)) else "1"
    return f"the version is a number, and the quotes make it text; write version = {meant}, without quotes"


def with_lowercase_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the table with its keys in lower case, and refuse keys that differ only in case."""
    keywords: dict[str, Any] = {}
    for key, value in table.items():
        if str(key).lower() in keywords:
            raise InputError(f"{str(key).lower()} is given twice")
        keywords[str(key).lower()] = value
    return keywords


def line_of(source: Source, *keys: str) -> int | None:
    """Find the line of a nested key. tomllib keeps no positions, so each key is searched for after the one before."""
    position = None
    for key in keys:
        pattern = rf"""(?:^|[\[.{{,])[ \t]*+["']?({re.escape(key)})["']?[ \t]*[=.\]]"""
        exact, loose = (re.compile(pattern, re.MULTILINE | case) for case in (0, re.IGNORECASE))
        if found := exact.search(source.text, position or 0) or loose.search(source.text, position or 0):
            position = found.end(1)
    return None if position is None else source.text.count("\n", 0, position) + 1
