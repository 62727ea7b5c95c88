"""ngspice's shared library, driven through PySpice. There is one per process, so this runs in a child."""

import logging
import math
import os
import time
from typing import Any

from PySpice.Spice.NgSpice.Shared import NgSpiceShared, ffi
P = lambda k, v: float(os.environ.get(k, v))

# All times are in time constants of the network.
_LONGEST_STEP = 1e7
_END_OF_TIME = 1e12
_STEPS_PER_READING = 200
_GROWTH = P("SG", 2)
_CUT = P("SC", 4)

_DIODE_TEST = "diode test\nV1 a 0 1\nR1 a b 1\nA1 b 0 ideal\n.model ideal sidiode(ron=1 roff=1e9 vfwd=0)\n.end"


class SimulationError(Exception):
    pass


class _Library(NgSpiceShared):  # type: ignore[misc]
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
        self.rejected = 0
        # ngspice would only double its step. This hook lets us choose it.
        self._hook = ffi.callback("GetSyncData", self._choose_step)
        self._calls.ngSpice_Init_Sync(ffi.NULL, ffi.NULL, self._hook, ffi.NULL, ffi.NULL)
        self._command("set xtrtol=1e9")

    def describe(self) -> dict[str, Any]:
        self._spice.load_circuit(_DIODE_TEST)
        self._command("op")
        found = self._last(b"b")
        self._remove_circuit()
        return {"version": self._spice.ngspice_version, "code_models": abs(found - 0.5) < 1e-6}

    def load(self, deck: str, vectors: list[str], time_constant: float) -> None:
        self._remove_circuit()
        self._vectors, self._time_constant = [name.encode() for name in vectors], time_constant
        self._spice.load_circuit(deck)
        self._command("save none")
        self._command("stop after 1")

    def settle(self, changes: list[tuple[str, float]], discharge: bool, duration: float) -> list[float]:
        t0=time.perf_counter()
        for name, value in changes:
            self._command(f"alter {name} = {value!r}")
        t1=time.perf_counter()
        if discharge:
            self._running, self._time = False, 0.0
        self._step, self._until = duration, self._time + duration
        self.rejected=0
        for k in range(_STEPS_PER_READING):
            self._take_step()
            if self._time >= self._until - 0.01 * duration:
                break
        t2=time.perf_counter()
        r=[self._last(name) for name in self._vectors]
        if P("TRACE",0): print(f"   alter {len(changes)} {1e3*(t1-t0):.2f} run {1e3*(t2-t1):.2f} steps {k+1} rej {self.rejected} read {1e3*(time.perf_counter()-t2):.2f}", self._spice.messages,flush=True)
        if P("TRACE",0)>1: self._command("rusage all"); print([l for l in self._spice._stdout if 'time' in l or 'iter' in l or 'fill' in l or 'zero' in l])
        return r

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
        if rejected:
            self.rejected += 1
            self._step = step[0] = last / _CUT
        elif place == 0:
            step[0] = self._step
        else:
            self._step = last * _GROWTH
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
