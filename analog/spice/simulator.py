"""ngspice's shared library, driven through PySpice. There is one per process, so this runs in a child."""

import logging
import math
from typing import Any

from PySpice.Spice.NgSpice.Shared import NgSpiceShared, ffi

# All times are in time constants of the network.
_LONGEST_STEP = 1e7
_END_OF_TIME = 1e12
_STEPS_PER_READING = 200
_GROWTH = 3
_CUT = 8

# ngspice spends 100 Newton iterations on a step before it gives up, whatever itl4 says, though a step that takes more
# than a few is cycling. It asks us for this source at each iteration, and answering with the step's own time makes
# a square root fail, which abandons that step and no other.
_WATCHDOG = """Vwatchdog watchdog 0 external
Bwatchdog alarm 0 i=sqrt(abs(time+1-v(watchdog))-1e-18)
Rwatchdog alarm 0 1
"""
_NEWTON_ITERATIONS = 12


class SimulationError(Exception):
    pass


class _Library(NgSpiceShared):
    """PySpice takes any line on standard error for a failure. A run is judged by its vectors instead."""

    def __init__(self) -> None:
        self.messages: list[str] = []
        super().__init__()

    @staticmethod
    def _send_char(message: Any, _: int, handle: Any) -> int:
        self = ffi.from_handle(handle)
        stream, _space, text = ffi.string(message).decode(errors="replace").partition(" ")
        (self.messages if stream == "stderr" else self._stdout).append(text)
        return 0


class Simulator:
    def __init__(self) -> None:
        logging.disable(logging.CRITICAL)
        self._spice = _Library()
        self._calls = self._spice._ngspice_shared
        self._time_constant = self._time = self._step = self._until = 0.0
        self._running = False
        self._vectors: list[bytes] = []
        # ngspice would only double its step. This hook lets us choose it.
        self._hook = ffi.callback("GetSyncData", self._choose_step)
        self._watchdog, self._iterations = ffi.callback("GetVSRCData", self._count_iteration), 0
        self._calls.ngSpice_Init_Sync(self._watchdog, ffi.NULL, self._hook, ffi.NULL, ffi.NULL)

    def version(self) -> int | None:
        version: int | None = self._spice.ngspice_version
        return version

    def load(self, deck: str, vectors: list[str], time_constant: float) -> None:
        self._remove_circuit()
        self._vectors, self._time_constant = [name.encode() for name in vectors], time_constant
        self._spice.load_circuit(f"{deck}{_WATCHDOG}.end")
        self._command("save none")
        self._command("stop after 1")

    def settle(self, changes: list[tuple[str, float]], discharge: bool, duration: float) -> list[float]:
        for name, value in changes:
            self._command(f"alter {name} = {value!r}")
        if discharge:
            self._running, self._time = False, 0.0
        self._step, self._until = duration, self._time + duration
        for _ in range(_STEPS_PER_READING):
            self._take_step()
            if self._time >= self._until - 0.01 * duration:
                break
        return [self._last(name) for name in self._vectors]

    def _take_step(self) -> None:
        if self._running:
            self._command("step")
        else:
            self._command("destroy all")
            end, longest = _END_OF_TIME * self._time_constant, _LONGEST_STEP * self._time_constant
            self._command(f"tran {end / 10!r} {end!r} 0 {longest!r} uic")
        now = self._last(b"time")
        self._running = now > self._time
        if not self._running:
            self._time = 0.0
            raise SimulationError("; ".join(self._spice.messages[-3:]) or "the transient did not advance")
        self._time = now

    def _choose_step(self, now: float, step: Any, last: float, rejected: int, _: int, place: int, __: Any) -> int:
        self._iterations = 0
        if rejected:
            self._step = step[0] = last / _CUT
        elif place == 0:
            step[0] = self._step
        else:
            self._step = last * _GROWTH
        return 0

    def _count_iteration(self, volts: Any, now: float, *_: Any) -> int:
        self._iterations += 1
        volts[0] = now + 1 if self._iterations >= _NEWTON_ITERATIONS else 0.0
        return 0

    def _remove_circuit(self) -> None:
        for command in ("delete all", "destroy all", "remcirc"):
            self._command(command)
        self._running, self._time = False, 0.0

    def _command(self, text: str) -> None:
        self._spice.messages.clear()
        self._spice.exec_command(text, join_lines=False)

    def _last(self, name: bytes) -> float:
        vector = self._calls.ngGet_Vec_Info(name)
        return float(vector.v_realdata[vector.v_length - 1]) if vector and vector.v_length else math.nan
