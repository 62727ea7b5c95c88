"""Measure the controller's time on this processor, by replaying a solve's readings to a twin with no simulator."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

from voltbound.analog.tape import Playback, Tape, TapeError
from voltbound.results.solve import Result
from voltbound.solver.settings import Settings

_log = logging.getLogger(__name__)
# The quickest of these twins counts, as of a peer's runs. After a replay this long, cold caches no longer matter.
_TWINS, _LONG_SECONDS = 3, 0.3


class _Closable(Protocol):
    def close(self) -> None: ...


_Solver = TypeVar("_Solver", bound=_Closable)


class Measured(Generic[_Solver]):
    """Holds what `make` builds from the settings. If the hardware asks for a measured controller, it has twins too.

    The second argument of `make` and of `solve` says whether that is the live solver, and no twin.
    """

    def __init__(self, settings: Settings, make: Callable[[Settings, bool], _Solver]) -> None:
        given = settings.tape if isinstance(settings.tape, Tape) else None  # a test bench brings its own
        self._tape = (given or Tape()) if settings.is_measured else None
        self._live, self._twins = make(settings.with_tape(self._tape or given), True), list[tuple[Playback, _Solver]]()
        for playback in (Playback(self._tape) for _ in range(_TWINS) if self._tape):
            self._twins.append((playback, make(settings.with_tape(playback), False)))

    def run(self, solve: Callable[[_Solver, bool], Result]) -> Result:
        """Call `solve` with the solver, and then with each twin."""
        if not (tape := self._tape):
            return solve(self._live, True)
        tape.answers, tape.seconds = [], 0.0
        result = solve(self._live, True)
        if result.budget is None or result.energy_budget is None:
            return result
        with _silence():
            times = list(self._replays(solve, result))
        if not times:
            _log.info("The solve cannot be replayed, so its controller is timed between the passes")
        seconds, counted = min(times, default=max(result.seconds - tape.seconds, 0.0)), result.budget["digital"]
        budget = result.budget | {"digital": seconds}
        energy = result.energy_budget | {
            "digital": result.energy_budget["digital"] * seconds / (counted or seconds or 1)
        }
        totals = sum(budget.values()), sum(energy.values())
        return replace(
            result,
            controller="measured",
            budget=budget,
            energy_budget=energy,
            modelled_seconds=totals[0],
            modelled_joules=totals[1],
        )

    def _replays(self, solve: Callable[[_Solver, bool], Result], live: Result) -> Iterator[float]:
        """Yield the seconds of each twin. One that is not run, or comes to another end, is dropped for good."""
        twins, self._twins = self._twins, []
        for playback, twin in twins if live.stop not in ("time_limit", "interrupted") else ():
            playback.rewind()
            began = time.perf_counter()
            try:
                result = solve(twin, False)
            except TapeError:
                return
            seconds = time.perf_counter() - began
            if (result.x, result.bound, result.nodes) != (live.x, live.bound, live.nodes):
                return
            self._twins.append((playback, twin))
            yield seconds
            if seconds > _LONG_SECONDS:
                return

    def close(self) -> None:
        self._live.close()


@contextmanager
def _silence() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
