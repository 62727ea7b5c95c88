"""Parse TOML, and find the line of a key."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from voltbound.digital.errors import InputError
from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.formats.source import Source


def parse(source: Source) -> dict[str, Any]:
    try:
        check_nonzeros(sum(map(source.text.count, "+-=")), "the model")
        return tomllib.loads(source.text)
    except InputError as error:
        raise source.error(error.cause, None) from None
    except RecursionError:
        raise source.error("not valid TOML: nested too deeply", None) from None
    except ValueError as error:
        place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", str(error))
        line = int(place[1]) if place and place[1] else source.text.rstrip().count("\n") + 1
        cause = str(error)[: place.start() if place else None].replace("Cannot overwrite a value", "a name is repeated")
        raise source.error(f"not valid TOML: {cause}", line) from None


def folded(table: Mapping[Any, Any]) -> dict[str, Any]:
    """With its keys in lower case, for a table of keywords."""
    keywords: dict[str, Any] = {}
    for key, value in table.items():
        if str(key).lower() in keywords:
            raise InputError(f"{str(key).lower()} is given twice")
        keywords[str(key).lower()] = value
    return keywords


def line_of(source: Source, *keys: str) -> int | None:
    """tomllib keeps no positions, so look for each key of the path after the one before it."""
    position = None
    for key in keys:
        pattern = rf"""(?:^|[\[.{{,])[ \t]*+["']?({re.escape(key)})["']?[ \t]*[=.\]]"""
        exact, loose = (re.compile(pattern, re.MULTILINE | case) for case in (0, re.IGNORECASE))
        if found := exact.search(source.text, position or 0) or loose.search(source.text, position or 0):
            position = found.end(1)
    return None if position is None else source.text.count("\n", 0, position) + 1
