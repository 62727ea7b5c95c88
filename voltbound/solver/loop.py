"""Solve one model again and again as its vectors change, on a network that stays wired."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

from voltbound.digital.errors import InputError
from voltbound.digital.methods.direct import DirectPlanner
from voltbound.digital.model.model import Model
from voltbound.models.changes import ChangingModel
from voltbound.models.problem import Problem, model_of, problem_of
from voltbound.models.steps import Steps
from voltbound.results.loop import Loop
from voltbound.results.solve import Progress, Result
from voltbound.solver.controller import Controller
from voltbound.solver.measured import Measured
from voltbound.solver.settings import Settings

_FOR_ONE_SOLVE = ("solution", "certificate", "conflict", "report", "waveforms", "testbench", "failed_deck")


class WiredModel:
    """A model, and the controller that holds its network."""

    def __init__(self, problem: Problem, settings: Settings, watch: Callable[[Progress], object] | None) -> None:
        if not isinstance(model := model_of(problem), Model):
            raise InputError("a Solver takes one program, and this is a tree; use voltbound.solve", model.path)
        planner = DirectPlanner(model, settings.method, settings.options)
        self._measured = Measured(
            settings, lambda own, is_live: _Wired(model, planner, own, watch if is_live else None)
        )

    def solve(
        self, c: Any = None, row_lower: Any = None, row_upper: Any = None, lower: Any = None, upper: Any = None
    ) -> Result:
        return self._measured.run(lambda wired, _: wired.solve(c, row_lower, row_upper, lower, upper))

    def close(self) -> None:
        self._measured.close()


class _Wired:
    def __init__(
        self, model: Model, planner: DirectPlanner, settings: Settings, watch: Callable[[Progress], object] | None
    ) -> None:
        self._changing, self._planner, self._watch = ChangingModel(model), planner, watch
        self._controller = Controller(settings, keep_wired=True)

    def solve(self, *vectors: Any) -> Result:
        self._changing.change(*vectors)
        model = self._changing.model
        return self._controller.solve(problem_of(model), self._watch, plan=self._planner.plan(model))

    def close(self) -> None:
        self._controller.close()


def refuse_outputs(arguments: Mapping[str, Any]) -> None:
    """Raise InputError if the arguments of a loop ask for something that describes a single solve."""
    for name in _FOR_ONE_SOLVE:
        if arguments.get(name):
            raise InputError(f"{name} describes a single solve, so it cannot be combined with steps")


def solve_steps(
    problem: Problem, settings: Settings, steps: Steps, watch: Callable[[Progress], object] | None = None
) -> Loop:
    """Solve each step in turn. Presolve and cuts are off, because each would wire a new network in every step."""
    results: list[Result] = []
    with closing(WiredModel(problem, replace(settings, presolve=False, cuts=False), watch)) as wired:
        try:
            for step in steps:
                results.append(wired.solve(**step))
                if results[-1].stop == "interrupted":
                    break
        except KeyboardInterrupt:  # between two solves
            if not results:
                raise
            results[-1] = replace(results[-1], stop="interrupted")
    return Loop(tuple(results))
