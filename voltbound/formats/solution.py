"""Read and write solutions in MIPLIB's `.sol` format."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from voltbound.digital.errors import InputError
from voltbound.formats.decoding import plain_name
from voltbound.formats.source import load, numbered_lines
from voltbound.formats.writing import write_text
from voltbound.parsing.words import is_number, number, unused
from voltbound.results.solve import Result

_OBJECTIVE, _INFEASIBLE = "=obj=", "=infeas="
# What would not come back from a line of text: space at either end, line ends, and what `load` or UTF-8 changes.
_UNSAFE = re.compile(r"\A\s|\s\Z|[\0\n-\r\x1c-\x1e\x85\xa0\u2028\u2029\ud800-\udfff]")


def _spellings(names: Collection[str]) -> list[str]:
    """Each name as the file has it. Other solvers match names letter for letter, so only what must be is escaped."""
    taken, spellings = set(names), []
    for name in names:
        if (spelling := _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", name) or '""') != name:
            taken.add(spelling := unused(spelling, taken))
        spellings.append(spelling)
    return spellings


def write_solution(path: Path, result: Result) -> bool:
    """Write the solution or the mark of infeasibility. With neither, return False and leave any old file alone."""
    if result.status == "infeasible":
        write_text(path, f"{_INFEASIBLE}\n")
    elif result.x is not None and result.objective is not None:
        values = [(_OBJECTIVE, result.objective), *zip(_spellings(result.x), result.x.values(), strict=True)]
        write_text(path, "".join(f"{name} {value:.17g}\n" for name, value in values))
    else:
        return False
    return True


def is_solution(path: Path) -> bool:
    """Whether the file is named as a solution, or starts as ours do. A pipe is left unread, or it would be drained."""
    if plain_name(path).suffix.lower() == ".sol":
        return True
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_INFEASIBLE)).startswith((_OBJECTIVE.encode(), _INFEASIBLE.encode()))
    return False


def read_solution(path: Path, names: Collection[str] = ()) -> tuple[dict[str, float], float | None]:
    """Return the value of each variable by name, and the objective if the file states it.

    Only the model's `names` can tell a variable such as `#c` from a comment.
    """
    known = {" ".join(name.splitlines()).replace("\xa0", " "): name for name in names}  # as earlier releases wrote them
    known |= zip(_spellings(names), names, strict=True)
    source, values, objective = load(path), dict[str, float](), None
    for line, text in numbered_lines(source.text):
        if not (words := text.strip().rsplit(None, 1)):
            continue
        name = _variable(text, words, known)
        try:
            if words[0].startswith(_OBJECTIVE) and (name is None or (words[0] == _OBJECTIVE and objective is None)):
                objective = number(words[-1], finite=False) if is_number(words[-1]) else objective
            elif name is not None or not words[0].startswith("#"):
                if words == [_INFEASIBLE]:
                    raise InputError("the file claims infeasibility, and holds no point")
                paired, name = name is not None or len(words) == 2, words[0] if name is None else name
                if not paired or name in values:
                    raise InputError("expected the name of another variable, and its value")
                values[name] = number(words[-1])
        except InputError as error:
            raise source.error(error.cause, line) from None
    return values, objective


def _variable(text: str, words: list[str], known: Mapping[str, str]) -> str | None:
    """The model's variable to which this line gives a value, if there is one."""
    if words[0].startswith("#") and not is_number(words[-1]):
        return None
    spelling, space, value = text.rpartition(" ")
    if space and value == words[-1] and spelling in known and (spelling or len(words) == 1):
        return known[spelling]
    return known.get(words[0]) if len(words) == 2 else None
