"""Record what machines answer, and play it back to another controller, which then runs with no simulator."""

import time
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeVar

from voltbound.analog.machine import AbstractMachine, MachineError

_ORDERS, _QUESTIONS = ("load", "set_sources", "discharge", "close"), ("settle", "wait", "convert")
_Notes = TypeVar("_Notes")


class TapeError(Exception):
    """The controller has asked for something other than what was recorded."""


class Tape:
    """The answers of all the machines of one controller, in order. `seconds` is the wall time that they took."""

    def __init__(self) -> None:
        self.answers: list[tuple[str, Any]] = []
        self.machines: list[tuple[Any, Any]] = []
        self.seconds = 0.0

    def connect(self, start: Callable[[], tuple[AbstractMachine, _Notes]]) -> tuple[AbstractMachine, _Notes]:
        """Start a machine, and record it from now on. What else `start` returns is kept for a playback."""
        self.machines.append(started := start())
        return _stand_in(started[0], lambda name: partial(self._call, name, getattr(started[0], name))), started[1]

    def _call(self, name: str, method: Callable[..., Any], *arguments: Any) -> Any:
        began, answer = time.perf_counter(), None
        try:
            answer = method(*arguments)
        except MachineError as error:
            answer = type(error)(*error.args)
            raise
        finally:
            self.seconds += time.perf_counter() - began
            if name in _QUESTIONS:
                self.answers.append((name, answer))
        return answer


class Playback:
    """Stands in for the machines of a tape."""

    def __init__(self, tape: Tape) -> None:
        self._tape, self._machines = tape, 0
        self.rewind()

    def rewind(self) -> None:
        self._answers = iter(self._tape.answers)

    def connect(self, start: Callable[[], tuple[AbstractMachine, _Notes]]) -> tuple[AbstractMachine, _Notes]:
        """The next machine of the tape. `start` is not called."""
        if self._machines == len(self._tape.machines):
            raise TapeError
        (machine, notes), self._machines = self._tape.machines[self._machines], self._machines + 1
        return _stand_in(machine, lambda name: partial(self._answer, name) if name in _QUESTIONS else _ignore), notes

    def _answer(self, name: str, *_: Any) -> Any:
        asked, answer = next(self._answers, (None, None))
        if asked != name:
            raise TapeError
        if isinstance(answer, MachineError):
            raise answer
        return answer


def _stand_in(machine: AbstractMachine, method: Callable[[str], Callable[..., Any]]) -> Any:
    methods = {name: method(name) for name in _ORDERS + _QUESTIONS if hasattr(machine, name)}
    return SimpleNamespace(name=machine.name, traits=machine.traits, **methods)


def _ignore(*_: Any) -> None:
    pass
