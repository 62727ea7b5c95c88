"""Judge a user's cells by their responses on a bench. Signals are shares of full scale.

The margins are wide, since the controller removes the errors of soft limits, leaks and offsets.
"""

import math
import re
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from voltbound.analog.board.cell_bench import CellBench, Response
from voltbound.analog.machine import MachineError, Simulator
from voltbound.circuits.families._cells import NO_LIMIT, CellFamily
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.text import with_prefix
from voltbound.digital.errors import InputError, located
from voltbound.numerics.arrays import Floats

Kind: TypeAlias = Literal["simulation", "sign", "stuck", "limit", "speed", "value", "oscillation", "saturation"]

_PUSH, _LIMIT = 0.2, 0.3  # the gradient or the violation that is applied, and where the limits stand
_WAIT, _LONGEST_WAIT = 30.0, 3e4  # in the cell's time constants, and in those of the data sheet
_SMALL = 0.02  # a smaller response is none
_SLACK = 0.25  # by which a limit may yield to that push, and what a row within its limits may give
_SPEED_RATIO = 4.5  # a cell that is this many times slower or faster than the data sheet is far from it
_VALUE_ERROR = 0.2  # of a coefficient
_SWINGS, _SUSTAINED = 4, 0.9  # an oscillation crosses its middle this often, and keeps this share of its size
_QUICK_SECONDS, _FULL_SECONDS = 10.0, 120.0
_FREE = -NO_LIMIT, NO_LIMIT
_SWEPT_ACTIVITIES = np.linspace(-2 * _LIMIT, 2 * _LIMIT, 25)
_REMEMBERED = 256
_known: dict[tuple[str, str, Hardware], tuple["Fault", ...]] = {}


class Fault(NamedTuple):
    cell: str
    kind: Kind
    text: str
    file: str
    line: int
    fatal: bool = False  # no solve could succeed

    def __str__(self) -> str:
        return located(self.text, self.file, self.line)

    @property
    def spoils(self) -> bool:
        """Whether it explains a solve that ends unproven. A wrong speed only costs passes."""
        return self.kind != "speed"


class Trial(NamedTuple):
    """A response, with a label for each output. A sweep has the `inputs` against which its last values are drawn."""

    title: str
    labels: list[str]
    response: Response
    inputs: Floats | None = None


def check_cells_quickly(simulator: Simulator, family: Family, hardware: Hardware) -> bool:
    """Examine a file of cells once for each data sheet, and return whether a fault may spoil a solve.

    For a fatal fault, close the simulator and raise InputError.
    """
    if not isinstance(family, CellFamily):
        return False
    if (key := _key(family, hardware)) not in _known:
        if len(_known) >= _REMEMBERED:
            _known.clear()
        _known[key] = tuple(Examination(simulator, family, hardware, quick=True).faults)
    for fault in _known[key]:
        if fault.fatal:
            simulator.close()
            raise InputError(f"{fault.text}; voltbound check-cells shows more", fault.file, fault.line)
    return any(fault.spoils for fault in _known[key])


def known_faults(family: Family, hardware: Hardware) -> tuple[Fault, ...]:
    """What the quick check has found in this process."""
    return _known.get(_key(family, hardware), ()) if family.needs_ngspice else ()


def _key(family: Family, hardware: Hardware) -> tuple[str, str, Hardware]:
    return family.name, family.identity, _nominal(hardware)


def _nominal(hardware: Hardware) -> Hardware:
    return replace(hardware, tolerance=0, amplifier_offset=0, amplifier_noise=0, noise_temperature=0)


class Examination:
    """Drives each cell alone, and then both in a loop. A `quick` one has no sweep, and skips what takes long."""

    def __init__(self, simulator: Simulator, family: CellFamily, hardware: Hardware, quick: bool) -> None:
        self.faults: list[Fault] = []
        self.trials: list[Trial] = []
        self.time_constant: float | None = None  # of a VARIABLE, as it was measured
        self._family, self._hardware, self._quick = family, hardware, quick
        self._deadline = time.monotonic() + (_QUICK_SECONDS if quick else _FULL_SECONDS)
        self._bench = CellBench(simulator, family, _nominal(hardware), self._deadline)
        self._usual = hardware.resistance * hardware.capacitance
        self._duration = _WAIT * self._usual
        tests = {"variable": self._variable, "row": self._row, "coefficient": self._coefficient}
        for name in family.file.names:
            self._attempt(name, tests[name])
        if not any(fault.spoils for fault in self.faults):
            self._attempt("variable", self._loop)

    def _attempt(self, name: str, test: Callable[[], None]) -> None:
        self._cell = self._family.file.cell(name, self._family.changed, self._hardware.resistance)
        try:
            test()
        except MachineError as error:
            if (late := time.monotonic() > self._deadline) and self._quick:
                return
            text, origin = f"{name.upper()} cannot be simulated: {error}", self._cell.head
            for template, place in self._cell.origins:
                pattern = re.escape(template).replace(r"\{name\}", rf"{name}\d+")
                origin = place if re.search(rf"\b{pattern}\b", str(error).lower()) else origin
            self.faults.append(Fault(name.upper(), "simulation", text, *origin, not (late or self._runs_idle(name))))

    def _runs_idle(self, name: str) -> bool:
        try:
            if name == "coefficient":
                self._bench.coefficients(np.array([[0.0, 1.0]]), self._usual)
            else:
                self._bench.cells(name, np.array([[0.0, *_FREE]]), self._usual)
        except MachineError:
            return False
        return True

    def _variable(self) -> None:
        inputs = np.array([(-_PUSH, *_FREE), (_PUSH, *_FREE)])
        free = self._bench.cells("variable", inputs, self._duration)
        if np.abs(free.outputs[-1, 0] - free.outputs[-1, 1]) < _PUSH and not _swing(free):  # it may only be slow
            free = self._bench.cells("variable", inputs, _LONGEST_WAIT * self._usual)
        labels = [f"gradient {self._volts(gradient)}" for gradient in inputs[:, 0]]
        self.trials.append(Trial("VARIABLE with no limits", labels, free))
        if not self._oscillates(free, "x", "steady inputs") and self._descends(free):
            self._limits_of_variable()

    def _descends(self, free: Response) -> bool:
        """Judge the sign and the speed by half the difference between the answers to opposite gradients."""
        times, moved = free.times, (free.outputs[:, 0] - free.outputs[:, 1]) / 2
        if np.abs(moved).max() < _SMALL:
            stays = f"x stays at {self._volts(free.outputs[-1].mean())} whatever the gradient"
            if np.abs(free.outputs[-1]).min() < 1:
                self._note("stuck", f"{stays}; nothing leads from the pin gradient to the pin x")
            else:
                self._note("saturation", f"{stays}, so it is saturated; check its feedback, and the order of its pins")
            return False
        if moved[-1] < -_SMALL and moved.max() < _SMALL:
            text = "the pin gradient has the wrong sign: a positive gradient drives x up, and must drive it down"
            self._note("sign", text, fatal=True)
            return False
        share = min(_PUSH, moved.max()) / 2  # an integrator of the data sheet moves by the gradient in a time constant
        self.time_constant = seconds = _time_to(times, moved, share) * _PUSH / share
        self._duration = min(_WAIT * max(seconds, self._usual), _LONGEST_WAIT * self._usual)
        if not 1 / _SPEED_RATIO <= (ratio := seconds / self._usual) <= _SPEED_RATIO:
            how = f"{_rounded(ratio)} times slower" if ratio > 1 else f"{_rounded(1 / max(ratio, 1e-9))} times faster"
            text = f"its time constant is {with_prefix(seconds, 's')}, {how} than the data sheet's"
            self._note(
                "speed", f"{text} {with_prefix(self._usual, 's')}; change its speed, or the hardware's capacitance"
            )
        return True

    def _limits_of_variable(self) -> None:
        """Each limit is tried on both sides of zero, which shows a reversed pin."""
        cases = [("upper", at, (-_PUSH, -NO_LIMIT, at)) for at in (_LIMIT, -_LIMIT)]
        cases += [("lower", at, (_PUSH, at, NO_LIMIT)) for at in (2 * _LIMIT, -2 * _LIMIT)]
        held = self._bench.cells("variable", np.array([inputs for _, _, inputs in cases]), self._duration)
        labels = [f"{side} {self._volts(at)}" for side, at, _ in cases]
        self.trials.append(Trial("VARIABLE pushed against a limit", labels, held))
        if self._oscillates(held, "x", "a limit that holds it"):
            return
        for first, outward in ((0, 1), (2, -1)):
            (side, at, _), ends = cases[first], held.outputs[-1, first : first + 2]
            wanted = np.array([at, -at])
            if (beyond := outward * (ends - wanted)).max() <= _SLACK:
                continue
            worst = beyond.argmax()
            seen = f"with {side} at {self._volts(wanted[worst])}, x goes to {self._volts(ends[worst])}"
            if np.abs(ends + wanted).max() <= _SLACK:
                self._note("sign", f"the pin {side} has the wrong sign: {seen}")
            else:
                self._note("limit", f"the {side} limit does not hold: {seen}")

    def _row(self) -> None:
        limits, beyond = (-_LIMIT, _LIMIT), _LIMIT + _PUSH
        inputs = np.array([(beyond, *limits), (-beyond, *limits), (0.0, *limits), (beyond, *_FREE), (-beyond, *_FREE)])
        found = self._bench.cells("row", inputs, self._duration)
        labels = ["above upper", "below lower", "within the limits", "high, no limits", "low, no limits"]
        self.trials.append(Trial(f"ROW with an activity of 0 or ±{self._volts(beyond)}", labels, found))
        if not self._quick:
            swept = np.array([(activity, *limits) for activity in _SWEPT_ACTIVITIES])
            response = self._bench.cells("row", swept, max(self.time_constant or 0.0, self._usual))
            title = f"ROW with limits of ±{self._volts(_LIMIT)}, after {with_prefix(response.times[-1], 's')}"
            self.trials.append(Trial(title, [], response, _SWEPT_ACTIVITIES))
        if self._oscillates(found, "y", "steady inputs"):
            return
        above, below, *idle = ends = found.outputs[-1]
        if np.ptp(ends) < _SMALL:
            stays, is_saturated = f"y stays at {self._volts(above)} whatever the activity", abs(above) >= 1
            cause = "so it is saturated" if is_saturated else "so it holds no limit"
            self._note("saturation" if is_saturated else "stuck", f"{stays}, {cause}")
        elif above < -_SMALL and below > _SMALL:
            text = f"the pin y or the pin activity has the wrong sign: y is {self._volts(above)} for an activity"
            self._note("sign", f"{text} above the upper limit, and must be positive", fatal=True)
        elif abs(worst := max(idle, key=abs)) > _SLACK:
            text = f"y is {self._volts(worst)} within the limits, where it must be near 0"
            self._note("limit", f"{text}; check the signs and the order of lower and upper")
        else:
            self._limit_of_row("upper", found.times, found.outputs[:, 0] - found.outputs[:, 2], 1)
            self._limit_of_row("lower", found.times, found.outputs[:, 1] - found.outputs[:, 2], -1)

    def _limit_of_row(self, side: str, times: Floats, y: Floats, sign: int) -> None:
        seen = f"y is {self._volts(y[-1])} when the activity is {self._volts(_PUSH)} beyond it"
        if sign * y[-1] < -_SMALL:
            wanted = "positive" if sign > 0 else "negative"
            self._note("sign", f"y has the wrong sign at the {side} limit: {seen}, and must be {wanted}")
        elif sign * y[-1] < _SMALL:
            self._note("limit", f"the {side} limit does not hold: {seen}")
        elif sign > 0:
            share = min(_PUSH, y[-1]) / 2
            if (seconds := _time_to(times, y, share) * _PUSH / share) > _SPEED_RATIO * self._usual:
                text = f"its time constant is {with_prefix(seconds, 's')}, {_rounded(seconds / self._usual)} times"
                self._note("speed", f"{text} slower than the data sheet's {with_prefix(self._usual, 's')}")

    def _coefficient(self) -> None:
        inputs = np.array([(signal, weight) for weight in (1.0, 0.25) for signal in (_LIMIT, -_LIMIT)])
        found = self._bench.coefficients(inputs, _WAIT * self._usual)
        labels = [f"{self._volts(signal)} at a weight of {weight:g}" for signal, weight in inputs]
        self.trials.append(Trial("COEFFICIENT, as a summer shows its current", labels, found))
        if self._oscillates(found, "its current", "a steady input"):
            return
        ratios = found.outputs[-1] / inputs.prod(axis=1)
        worst = np.abs(ratios - 1).argmax()
        if ratios.max() < -_SMALL:
            self._note("sign", "its current has the wrong sign: a positive input must drive it out of out", fatal=True)
        elif abs(ratios[worst] - 1) > _VALUE_ERROR:
            ohms = with_prefix(self._hardware.resistance / inputs[worst, 1], "Ω")
            text = f"at {self._volts(inputs[worst, 0])} it passes {ratios[worst]:.2g} times the current of the {ohms}"
            self._note("value", f"{text} that it stands for")

    def _loop(self) -> None:
        found = self._bench.loop(2 * self._duration)
        self.trials.append(Trial("one VARIABLE that one ROW holds", ["x", "y"], found))
        if not self._oscillates(found, "the loop", "a ROW around it") and np.abs(found.outputs[-1]).max() >= 1:
            x, y = map(self._volts, found.outputs[-1])
            self._note("saturation", f"with a ROW around it, the loop saturates: x goes to {x}, and y to {y}")

    def _oscillates(self, response: Response, signal: str, condition: str) -> bool:
        if swing := _swing(response):
            size, hertz = self._volts(swing[0]), with_prefix(swing[1], "Hz")
            self._note("oscillation", f"with {condition}, {signal} oscillates by {size} peak to peak, at about {hertz}")
        return bool(swing)

    def _note(self, kind: Kind, text: str, fatal: bool = False) -> None:
        name = self._cell.name.upper()
        self.faults.append(Fault(name, kind, f"{name}: {text}", *self._cell.head, fatal))

    def _volts(self, share: float) -> str:
        return with_prefix(round(float(share), 4) * self._hardware.full_scale, "V")


def _swing(response: Response) -> tuple[float, float] | None:
    """The size and the frequency of an oscillation that does not die away in the second half of a response."""
    times, end = response.times, response.times[-1]
    late, last = times >= end / 2, times >= 0.75 * end
    for wave in response.outputs.T:
        size, earlier = np.ptp(wave[last]), wave[late & ~last]
        if size > _SMALL and len(earlier) and size >= _SUSTAINED * np.ptp(earlier):
            high = wave[late] > (wave[late].max() + wave[late].min()) / 2
            if len(crossings := times[late][1:][high[1:] != high[:-1]]) >= _SWINGS:
                return float(size), (len(crossings) - 1) / 2 / float(np.ptp(crossings))
    return None


def _time_to(times: Floats, wave: Floats, level: float) -> float:
    """When a wave first reaches a level that it does reach."""
    k = int((wave >= level).argmax())
    return float(np.interp(level, wave[k - 1 : k + 1], times[k - 1 : k + 1]) if k else times[0])


def _rounded(ratio: float) -> str:
    return f"{round(ratio, 1 - math.floor(math.log10(ratio))):,.10g}"
