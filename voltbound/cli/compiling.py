"""The command that compiles the solver's loops ahead of the first solve, by solving small problems of every kind."""

import warnings
from typing import Annotated, Any

import typer

from voltbound.digital.errors import InputError

# Each needs many loops that the others do not, so they can be compiled side by side.
_USES: tuple[dict[str, Any], ...] = ({"engine": "ode"}, {"engine": "ode", "hardware": "bench"}, {"engine": "highs"})
_SECONDS = 2.0  # for each problem; the time of compiling does not count


def compile(
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Processes; the default is one a core.")] = None,
) -> None:
    """Compile the solver's loops now, for an image or a cluster."""
    from voltbound.solver.workers import executor_for, usable_cores

    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be 1 or more; found {jobs}")
    with executor_for(min(jobs or usable_cores(), len(_USES)), None) as executor:
        list((executor.map if executor else map)(_solve_every_kind, _USES))
    print("The solver's loops are compiled.")


def _solve_every_kind(options: dict[str, Any]) -> None:
    from voltbound.solver.api import solve
    from voltbound.testing.generators import KINDS, generate

    with warnings.catch_warnings(action="ignore"):
        for case in map(generate, KINDS):
            solve(case.problem, method=case.method, time_limit=_SECONDS, **options)
