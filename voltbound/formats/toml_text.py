"""Parse TOML, and find the line of a key."""

import re
import tomllib
from typing import Any

from voltbound.formats.text import Source


def parse(source: Source) -> dict[str, Any]:
    try:
        return tomllib.loads(source.text)
    except RecursionError:
        raise source.error("not valid TOML: nested too deeply", None) from None
    except ValueError as error:
        place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", str(error))
        line = int(place[1]) if place and place[1] else source.text.rstrip().count("\n") + 1
        cause = str(error)[: place.start() if place else None].replace("Cannot overwrite a value", "a name is repeated")
        raise source.error(f"not valid TOML: {cause}", line) from None


def line_of(source: Source, *keys: str, any_case: bool = False) -> int | None:
    """tomllib keeps no positions, so look for each key of the path after the one before it."""
    position, flags = None, re.MULTILINE | (re.IGNORECASE if any_case else 0)
    for key in keys:
        pattern = re.compile(rf"""(?:^|[\[.{{,])[ \t]*["']?({re.escape(key)})["']?[ \t]*[=.\]]""", flags)
        if found := pattern.search(source.text, position or 0):
            position = found.end(1)
    return None if position is None else source.text.count("\n", 0, position) + 1
