"""One solver's work on one model: its timed runs, and on request the fall of its error."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from voltbound.comparison.convergence import traced
from voltbound.comparison.peers.catalogue import kind_of
from voltbound.comparison.solver_result import Limits, SolverResult
from voltbound.comparison.solvers import ComparedSolver, Loaded
from voltbound.digital.model.tree_model import network_size
from voltbound.formats.reader import read
from voltbound.models.dispatch import with_demand
from voltbound.models.problem import Problem, model_of
from voltbound.models.steps import Steps
from voltbound.results.convergence import Point
from voltbound.results.solve import PROVEN

# Proofs within this many seconds are timed up to this many times, since start-up costs would swamp them.
_SHORT_SECONDS, _REPEATS = 0.3, 3
_BRIEF_SECONDS, _BRIEF_REPEATS = 1e-3, 20  # the same for a run so brief that cold caches would swamp it
_NOTE_LENGTH = 200  # characters of an exception that are kept, so that it fits a table
_CONTINUOUS = ("LP", "box QP", "dense QP", "sparse QP")  # the kinds whose error is traced
_TRACING = 3  # times the time limit: for the optimum, for the runs, and for the last of them


class Case(NamedTuple):
    """A model of a comparison, with its steps if it is a loop."""

    name: str  # as the results show it; no two are alike
    source: Path | Problem  # a file is read by the process that solves it
    demand: float | None  # only for a table of generating units
    steps: Steps | None
    size: int  # nonzeros plus variables
    kind: str
    signals: int  # variables, and ports that have a limit

    @classmethod
    def of(cls, file: Path | None, problem: Problem, demand: float | None = None, steps: Steps | None = None) -> "Case":
        program = (model := model_of(problem).equivalent()).program
        signals = program.variables + int((np.isfinite(program.lower) | np.isfinite(program.upper)).sum())
        name = file.name if file else Path(model_of(problem).path or "model").name
        return cls(name, file or problem, demand, steps, network_size(model_of(problem)), kind_of(model), signals)

    def load(self) -> Loaded:
        if isinstance(self.source, Problem):
            return Loaded(self.source, self.steps)
        return Loaded(with_demand(read(self.source), self.demand), self.steps)


class Outcome(NamedTuple):
    results: list[SolverResult]  # one for each step, or one for all if the solver did not run
    points: Sequence[Point] = ()


class Job(NamedTuple):
    case: Case
    solver: ComparedSolver
    limits: Limits
    accuracy: float | None = None
    trace: bool = False  # whether to trace the error

    @property
    def most_seconds(self) -> float:
        """The time limit holds for each step."""
        return self.limits.seconds * len(self.case.steps or [None]) * (1 + _TRACING * self.trace)

    def run(self, loaded: Loaded) -> Outcome:
        solver, limits = self.solver, self.limits
        try:
            solver, results = solver.tuned(loaded, limits)
            results, points = self._quickest(solver, loaded, limits, results), []
            if self.trace and self.case.kind in _CONTINUOUS and solver.has_iterates(results[0]):
                points = traced(
                    lambda limits: self._quickest(solver, loaded, limits, solver.run_all(loaded, limits)),
                    loaded.models,
                    limits,
                )
            results[0] = solver.with_bare_run(loaded.problem, results[0])
        except Exception as error:
            return crashed(error)
        return Outcome([result._replace(x=None) for result in results], points)

    @staticmethod
    def _quickest(
        solver: ComparedSolver, loaded: Loaded, limits: Limits, first: list[SolverResult]
    ) -> list[SolverResult]:
        """For each step the fastest of a few runs, if they are short: the first one also pays for loading code."""
        runs = [first]
        while not solver.is_own and (limits.iterations or all(result.status in PROVEN for result in runs[-1])):
            seconds = sum(result.seconds or 0.0 for result in runs[-1])
            brief = seconds < _BRIEF_SECONDS * len(first) and not solver.function
            if seconds >= _SHORT_SECONDS * len(first) ** 0.5 or len(runs) >= (_BRIEF_REPEATS if brief else _REPEATS):
                break
            runs.append(solver.run_all(loaded, limits))
        return [min(step, key=_slowness) for step in zip(*runs, strict=True)]


def _slowness(result: SolverResult) -> tuple[bool, float, float]:
    return result.status not in PROVEN, result.modelled_seconds or 0.0, result.seconds or 0.0


def crashed(error: Exception) -> Outcome:
    return Outcome([SolverResult("crashed", note=repr(error)[:_NOTE_LENGTH])])
