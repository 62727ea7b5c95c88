"""Read and write solutions in MIPLIB's `.sol` format."""

from pathlib import Path

from voltbound.digital.errors import InputError
from voltbound.formats.source import load, numbered_lines
from voltbound.formats.writing import write_text
from voltbound.parsing.words import is_number, number
from voltbound.results.solve import Result


def write_solution(path: Path, result: Result) -> bool:
    """Write the solution or the mark of infeasibility. With neither, return False and leave any old file alone."""
    if result.status == "infeasible":
        write_text(path, "=infeas=\n")
    elif result.x is not None and result.objective is not None:
        values = [("=obj=", result.objective), *result.x.items()]
        write_text(path, "".join(f"{' '.join(name.splitlines())} {value:.17g}\n" for name, value in values))
    else:
        return False
    return True


def read_solution(path: Path) -> tuple[dict[str, float], float | None]:
    """Return the value of each variable by name, and the objective if the file states it."""
    source, values, objective = load(path), dict[str, float](), None
    for line, text in numbered_lines(source.text):
        words = text.strip().rsplit(None, 1)
        if not words or words[0].startswith("#"):
            continue
        try:
            if words[0].startswith("=obj="):
                objective = number(words[-1], finite=False) if is_number(words[-1]) else objective
                continue
            if words == ["=infeas="]:
                raise InputError("the file claims infeasibility, and holds no point")
            if len(words) != 2 or words[0] in values:
                raise InputError("expected the name of another variable, and its value")
            values[words[0]] = number(words[1])
        except InputError as error:
            raise source.error(error.cause, line) from None
    return values, objective
