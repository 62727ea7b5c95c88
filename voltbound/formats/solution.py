"""MIPLIB solution files."""

from pathlib import Path

from voltbound.formats.output import write_text
from voltbound.result import Result


def write_solution(path: Path, result: Result) -> bool:
    """Returns False, and leaves any old file alone, when there is neither a solution nor a proof that none exists."""
    if result.status == "infeasible":
        write_text(path, "=infeas=\n")
    elif result.x is not None and result.objective is not None:
        values = [("=obj=", result.objective), *result.x.items()]
        write_text(path, "".join(f"{' '.join(name.splitlines())} {value:.17g}\n" for name, value in values))
    else:
        return False
    return True
