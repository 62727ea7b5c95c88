"""The public `Solver`, which solves one model again and again as its vectors change."""

import weakref
from dataclasses import fields
from typing import Any, Self

from voltbound.arguments import prepared
from voltbound.digital.errors import InputError
from voltbound.models.problem import Problem
from voltbound.parsing.words import unknown
from voltbound.results.solve import Result
from voltbound.solver.api import solve
from voltbound.solver.loop import WiredModel
from voltbound.solver.settings import Settings

_OPTIONS = (*(field.name for field in fields(Settings)), "demand", "callback")


class Solver:
    """Keeps one network wired, and solves again as costs, limits and bounds change, as in a control loop.

    Each solve starts from the last answer. Use it as a context manager, or call `close`, to release ngspice.

    Args:
        problem: The model. Its matrices stay as they are, and the object itself is never changed.
        **options: The keywords of `solve`, except `steps` and those that name files to write. `presolve` and `cuts`
            are off unless they are given, because each would wire a new network in every call. Limits, such as
            `pass_limit`, hold for each call.

    Raises:
        InputError: An option is bad or unknown, or the problem is a tree.
    """

    def __init__(self, problem: Problem, **options: Any) -> None:
        for name in options.keys() - _OPTIONS:
            if name in ("solution", "certificate", "report", "waveforms"):
                raise InputError(f"a Solver writes no files; {name} is for voltbound.solve")
            raise InputError(unknown("option", name, _OPTIONS))
        given = {**(solve.__kwdefaults__ or {}), "presolve": False, "cuts": False, **options}
        problem = prepared(problem, given["demand"])
        settings, self._callback = Settings.among(given, problem.names), given["callback"]
        if not (self._callback is None or callable(self._callback)):
            raise InputError(f"callback must be a function; found {self._callback!r}")
        self._wired = WiredModel(problem, settings, self._callback)
        self._close = weakref.finalize(self, self._wired.close)

    def solve(
        self, c: Any = None, row_lower: Any = None, row_upper: Any = None, lower: Any = None, upper: Any = None
    ) -> Result:
        """Change some vectors, and solve. A vector that is left out keeps the value that it had in the last call.

        Each is an array in the order of `Problem.names` or `Problem.row_names`, or one number for all. The network is
        wired anew only if a limit needs a part that it lacks: an infinite side becomes finite, or an equality a range.

        Args:
            c: The linear costs, in the model's own sense.
            row_lower: The lower limits of the constraints, with their constant terms moved to that side.
            row_upper: Their upper limits.
            lower: The lower bounds of the variables. One that has a list of values keeps those within its bounds.
            upper: Their upper bounds.

        Returns:
            An ordinary result, whose counts, times and budget are those of this call alone.

        Raises:
            InputError: A vector has the wrong length or holds NaN, the method cannot take the model, or the solver is
                closed.
        """
        if not self._close.alive:
            raise InputError("this Solver is closed")
        return self._wired.solve(c, row_lower, row_upper, lower, upper)

    def close(self) -> None:
        """Release the engines. Closing twice does no harm."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
