"""ngspice's shared library, driven through PySpice. There is one per process, so this runs in a child."""

import gc
import logging
import math
import os
import tempfile
import time
from array import array
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from PySpice.Spice.NgSpice.Shared import NgSpiceShared, ffi

from voltbound.analog.spice.complaints import STALLED, failure, refusal

# Settling is one transient that is paused for each reading. These are in time constants, and meant to be out of reach.
_LONGEST_STEP = 1e7
_END_OF_TIME = 1e12
_FIRST_STEP = 1e-2  # so short that it always converges
_PRINT_STEPS = 10  # `tran` needs a print step, and is given the end time over this
_STEPS_PER_READING = 200  # after these the reading is taken wherever the network has got to
_LEAST_RECORDED_STEPS = 50  # caps the step of a recording, so that even a quiet one has points to plot
# A wait or a recording is complete at these fractions of its duration, which allow for rounding of the time.
_WAIT_COMPLETE, _RECORDING_COMPLETE = 0.99, 0.999
_KEPT_ERROR_LINES = 20  # the first lines of ngspice's standard error, and as many of the last, explain a failure
# A guarded recording has stalled if so many attempts at a step leave it short of its start, or gain only this share of
# its first step. A sound search for the operating point takes a few hundred.
_STALL_ATTEMPTS, _STALL_GAIN = 2000, 1e-4
# ngspice's last resort for an operating point is a transient of so many seconds. Once it has our callback, it stops
# short of that end by less than this share, and then loops for ever. So the callback completes the last step.
_SEARCH_SECONDS, _SEARCH_SHORTFALL = 10 * 1e-6, 1e-6
_GROWTH, _CUT = 3, 8  # of the step, after a success and after a failure

# ngspice spends 100 Newton iterations on a step before it gives up, whatever itl4 says, though a step that takes more
# than a few is cycling. It asks us for this source at each iteration, and answering with the step's own time makes
# a square root fail, which abandons that step and no other.
_WATCHDOG = """Vwatchdog watchdog 0 external
Bwatchdog alarm 0 i=sqrt(abs(time+1-v(watchdog))-1e-18)
Rwatchdog alarm 0 1
"""


class SimulationError(Exception):
    """ngspice did not complete a step or a transient."""


class _Library(NgSpiceShared):
    """PySpice's wrapper, changed not to take every line on standard error for a failure."""

    def __init__(self) -> None:
        self.error_lines: list[str] = []
        super().__init__()

    def _init_ngspice(self, send_data: bool) -> None:
        """Start ngspice among empty start-up files, as the user's own could change options or run shell commands.

        It reads only the first that it finds. Its call to skip them is missing from old versions, and crashes some.
        """
        with tempfile.TemporaryDirectory(prefix="voltbound-") as folder:
            for name in ("spinit", ".spiceinit"):
                Path(folder, name).write_text("* Nothing is set.\n")
            os.environ.update(dict.fromkeys(("SPICE_SCRIPTS", "SPICE_USERINIT_DIR", "HOME"), folder))
            os.chdir(folder)
            super()._init_ngspice(send_data)
            os.chdir(os.sep)

    @staticmethod
    def _send_char(message: Any, _: int, handle: Any) -> int:
        self = ffi.from_handle(handle)
        stream, _space, text = ffi.string(message).decode(errors="replace").partition(" ")
        (self.error_lines if stream == "stderr" else self._stdout).append(text)
        del self.error_lines[_KEPT_ERROR_LINES:-_KEPT_ERROR_LINES]
        return 0

    @staticmethod
    def _send_stat(*_: Any) -> int:
        return 0


class Simulator:
    """Loads circuits into ngspice, and steps or records their transients."""

    def __init__(self) -> None:
        logging.disable(logging.CRITICAL)
        gc.freeze()  # or every collection would scan all of PySpice
        self._spice = _Library()
        self._has_klu = "KLU" in self._spice.exec_command("version -f")
        self._calls = self._spice._ngspice_shared
        self._time = self._step = self._busy = 0.0
        self._iterations = self._max_iterations = 0  # a cap of 0 leaves the steps to ngspice
        # Where ngspice keeps the value of each vector. It is empty unless a transient is paused.
        self._pointers: list[Any] = []
        self._clock: Any = None  # the same, for the time
        self._ending = self._can_set_time = False
        self._least_gain = self._checked_at = 0.0  # seconds; with a gain of 0, no stall is looked for
        self._attempts = 0
        self._refusal: str | None = None  # ngspice's first complaint about the deck that it has
        self._callbacks = count, choose = (
            ffi.callback("GetVSRCData", self._count_iteration),
            ffi.callback("GetSyncData", self._choose_step),
        )
        self._calls.ngSpice_Init_Sync(count, ffi.NULL, choose, ffi.NULL, ffi.NULL)

    def describe(self) -> tuple[int | None, bool]:
        """Return the version of ngspice, and whether it has the KLU solver."""
        return self._spice.ngspice_version, self._has_klu

    def load(
        self, deck: str, sources: list[str], vectors: list[str], time_constant: float, max_iterations: int
    ) -> None:
        """Load a circuit for settling. A step is cut after `max_iterations` Newton iterations."""
        self._replace_circuit(deck + _WATCHDOG + ".options klu\n" * self._has_klu)
        self._time_constant, self._max_iterations = time_constant, max_iterations
        self._end = float(f"{_END_OF_TIME * time_constant:g}")  # as `tran` will be told
        self._sources, self._vectors = [name.encode() for name in sources], [name.encode() for name in vectors]
        self._run([b"save none", b"stop after 1"])  # `none` keeps the last time point alone, so memory stays level

    def record(
        self,
        deck: str,
        vectors: list[str],
        first_step: float,
        end: float,
        max_points: int,
        biased: bool = False,
        start: float = 0.0,
        guarded: bool = False,
    ) -> list[bytes]:
        """Replace the loaded circuit, and run a transient in ngspice's own steps.

        Returns the times from `start` on and then each vector, as packed doubles. KLU is not asked for here: with it,
        the error control cuts the step to nothing when a junction turns on. If `guarded`, a stall ends the process.
        """
        self._replace_circuit(deck)
        self._max_iterations = 0
        self._least_gain, self._checked_at = guarded * _STALL_GAIN * first_step, -math.inf
        self._run([b"save " + name.encode() for name in vectors])
        longest = (end - start) / _LEAST_RECORDED_STEPS
        self._run(
            [
                b"stop after %d" % max_points,
                b"tran %.9g %.9g %.17g %.9g" % (first_step, end, start, longest) + b" uic" * (not biased),
            ]
        )
        columns = []
        for name in ("time", *vectors):
            vector = self._calls.ngGet_Vec_Info(name.encode())
            columns.append(
                bytes(ffi.buffer(vector.v_realdata, ffi.sizeof("double") * vector.v_length)) if vector else b""
            )
        times = array("d", columns[0])
        if len(times) < max_points - 1 and not (times and times[-1] - start > _RECORDING_COMPLETE * (end - start)):
            raise self._failure("the transient ended early")
        return columns

    def bias(self, deck: str, vectors: list[str]) -> list[float]:
        """Replace the loaded circuit, and return the vectors' values at its operating point."""
        self._replace_circuit(deck)
        self._max_iterations = 0
        return [vector.v_realdata[0] for vector in self._analyse(b"op", vectors)]

    def response(self, vectors: list[str], hertz: float) -> list[complex]:
        """Return the vectors' phasors for small signals about that operating point."""
        found = self._analyse(b"ac lin 1 %g %g" % (hertz, hertz), vectors)
        return [complex(vector.v_compdata[0].cx_real, vector.v_compdata[0].cx_imag) for vector in found]

    def transfers(self, sources: list[str], vectors: list[str], hertz: float) -> list[list[complex]]:
        """Return those phasors for a unit signal in each of these sources in turn, which otherwise have none."""
        found = []
        for source in sources:
            self._run([b"alter %b acmag = 1" % source.encode()])
            found.append(self.response(vectors, hertz))
            self._run([b"alter %b acmag = 0" % source.encode()])
        return found

    def _analyse(self, command: bytes, vectors: list[str]) -> list[Any]:
        self._run([b"destroy all", command])
        found = []
        for name in vectors:
            vector = self._calls.ngGet_Vec_Info(name.encode())
            if not (vector and vector.v_length):
                raise self._failure("there is no operating point")
            found.append(ffi.new("vector_info *", vector[0]))  # ngspice answers in the same place each time
        return found

    def refusal_of(self, deck: str) -> str | None:
        """Replace the loaded circuit, and return ngspice's first complaint if it does not take all of the deck."""
        with suppress(SimulationError):
            self._replace_circuit(deck)
        return self._refusal

    def _failure(self, otherwise: str) -> SimulationError:
        return SimulationError(self._refusal or failure(self._spice.error_lines) or otherwise)

    def _replace_circuit(self, deck: str) -> None:
        self._least_gain, self._attempts = 0.0, 0
        self._end_transient()
        self._run([b"delete all", b"destroy all", b"remcirc"])
        self._spice.error_lines.clear()  # they would be taken for the cause of a later failure
        began = time.perf_counter()
        try:
            self._spice.load_circuit(f"{deck}.end")
        except NameError as error:  # PySpice's way to say that ngspice gave up
            self._refusal = refusal(self._spice.error_lines) or str(error)
            raise SimulationError(self._refusal) from None
        self._busy += time.perf_counter() - began
        self._refusal = refusal(self._spice.error_lines)

    def settle(self, sources: list[int], values: list[float], discharge: bool, duration: float) -> tuple[bytes, float]:
        """Alter these sources, and advance the transient by `duration` seconds.

        Returns the vectors' values as packed doubles, and the seconds spent inside ngspice since the last reading.
        """
        if discharge or not self._pointers:
            self._end_transient()
        self._run([b"alter %b = %.17g" % (self._sources[k], value) for k, value in zip(sources, values, strict=True)])
        until = self._time + _WAIT_COMPLETE * duration
        if not self._pointers:  # ngspice orders its matrix anew at each attempt of a first step, so that must not fail
            self._step = _FIRST_STEP * min(self._time_constant, duration)
            self._take_step()
            duration -= self._time
        self._step = duration
        for _ in range(_STEPS_PER_READING):
            self._take_step()
            if self._time >= until:
                break
        busy, self._busy = self._busy, 0.0
        return array("d", [pointer[0] for pointer in self._pointers]).tobytes(), busy

    def _end_transient(self) -> None:
        """Let a paused transient end. Of one that is abandoned, ngspice never frees the list of outputs.

        A step to the end of time seldom converges, so this takes a short one, and `_choose_step` then moves the clock.
        """
        if self._pointers and self._can_set_time:
            self._step, self._ending = self._time_constant, True
            self._run([b"resume"])
        self._pointers, self._time, self._ending = [], 0.0, False

    def _take_step(self) -> None:
        if self._pointers:
            self._run([b"step"])
        else:
            end, longest = self._end, _LONGEST_STEP * self._time_constant
            self._run([b"destroy all", b"tran %g %g 0 %g uic" % (end / _PRINT_STEPS, end, longest)])
        clock = self._last_value_pointer(b"time")
        if not clock[0] > self._time:
            self._pointers = []
            raise self._failure("the transient did not advance")
        # Vectors move in memory only when they grow, and they all grow together.
        if not self._pointers or clock != self._clock:
            began = time.perf_counter()
            self._pointers = list(map(self._last_value_pointer, self._vectors))
            self._busy += time.perf_counter() - began
        self._clock, self._time = clock, clock[0]

    def _last_value_pointer(self, name: bytes) -> Any:
        vector = self._calls.ngGet_Vec_Info(name)
        return vector.v_realdata + (vector.v_length - 1) if vector and vector.v_length else [math.nan]

    def _run(self, commands: Iterable[bytes]) -> None:
        """Send commands straight to the library, as PySpice's checks cost more than ngspice's `alter`."""
        send, began = self._calls.ngSpice_Command, time.perf_counter()
        for command in commands:
            send(command)
        self._spice.clear_output()
        send(ffi.NULL)  # frees the commands, which ngspice would keep for ever
        self._busy += time.perf_counter() - began

    def _choose_step(self, now: float, step: Any, last: float, rejected: int, _: int, place: int, __: Any) -> int:
        """Set the next time step, as ngspice's callback. By itself ngspice would at most double it."""
        self._iterations = 0
        if self._least_gain and place:
            self._leave_if_stalled(now)
        if not self._max_iterations:
            is_last = not place and abs((now + step[0]) / _SEARCH_SECONDS - 1) < _SEARCH_SHORTFALL
            if is_last and now < _SEARCH_SECONDS and not self._has_begun():
                step[0] = _SEARCH_SECONDS - now - 4 * math.ulp(_SEARCH_SECONDS)  # it must not be rounded past the end
            return 0
        if rejected:
            self._step = step[0] = last / _CUT
        elif place == 0:
            step[0] = self._step
        else:
            self._step = last * _GROWTH
            # ngspice keeps its time just before its step. A build that does not is seen here, and is left alone.
            self._can_set_time = step[-1] == now > 0
            if self._ending and self._can_set_time:
                step[-1] = self._end
        return 0

    def _leave_if_stalled(self, now: float) -> None:
        """ngspice may crawl for ever, above all where it seeks an operating point, and no call stops it."""
        self._attempts += 1
        if self._attempts % _STALL_ATTEMPTS == 0:
            if not self._has_begun() or now - self._checked_at < self._least_gain:
                os._exit(STALLED)
            self._checked_at = now

    def _has_begun(self) -> bool:
        """Whether the recording has a time point."""
        return not math.isnan(self._last_value_pointer(b"time")[0])

    def _count_iteration(self, volts: Any, now: float, *_: Any) -> int:
        """Give ngspice the watchdog source's voltage, which aborts the step at the cap on iterations."""
        self._iterations += 1
        volts[0] = now + 1 if self._iterations >= self._max_iterations else 0.0
        return 0
