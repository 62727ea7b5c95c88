"""Try a user's part alone at DC, as one would on a bench, so that a fault is named before any solve.

An op-amp is wired as an inverter, as in the network. Its pins are called wrong only if another order passes the test
that this one fails. So a model whose operating point is merely hard to find is never refused.
One that works is measured there too.
"""

import logging
import re
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from itertools import permutations
from typing import Any, NamedTuple

from voltbound.analog.machine import MachineError
from voltbound.analog.spice.figures import Figures, figures_of
from voltbound.analog.spice.library import find_library
from voltbound.analog.spice.origins import origin_of
from voltbound.analog.spice.process import START_SECONDS, SpiceProcess
from voltbound.circuits.export.spice import MACROMODEL_OPTIONS
from voltbound.circuits.hardware.data_sheet import JUNCTION, PART_MODELS, PART_PINS, Hardware, PartModel
from voltbound.circuits.hardware.spice_options import overridden
from voltbound.circuits.subcircuit import Origin

_USUAL = PART_PINS["amplifier_model"]
_NETS = dict(zip(_USUAL, ("0", "minus", "vplus", "vminus", "out"), strict=True))
_OHMS = 1e4  # of the inverter's resistors, and of a diode's load
_DRIVE = 0.25  # of the rails, which leaves room for any output stage
_BAND = 0.3  # by which the inverter's gain may miss 1, since a poor part is not a miswired one
_MOST_SUPPLY_AMPERES = 1.0  # a part that draws more has a protecting diode across its reversed supplies
_HERTZ = (1e-2, 1e3)  # at which the sign of the gain is read: below most first poles, and above them
_FIRST_SECONDS, _TRIAL_SECONDS, _GLANCE_SECONDS = 10.0, 2.0, 0.2  # for an analysis: in the given order, and in others
_SEARCH_SECONDS, _LIKELY_ORDERS = 20.0, 3
_REMEMBERED_BOARDS = 32  # a study asks about the same parts for every run
_NAMES = {
    "in+": r"in.*[p+]|[p+].*in|non.*|plus|vip",
    "in-": r"in.*[nm-]|[nm-]_?in.*|inv.*|minus|vi[nm]",
    "V+": r"v(cc|dd|s?[p+]|pos|plus)",
    "V-": r"v(ee|ss|s?[nm-]|neg|minus)|gnd",
    "out": r".*out.*|v?o",
}

_log = logging.getLogger(__name__)


class Finding(NamedTuple):
    """Something that is wrong with a part or, unless it is `certain`, that may be."""

    cause: str
    origin: Origin
    certain: bool = True


def examine(hardware: Hardware) -> tuple[Finding, ...]:
    """Try the hardware's part models. Without ngspice they go untried, and a command that needs it says so."""
    return _report(hardware)[0]


def measure(hardware: Hardware) -> Figures:
    """The figures of the hardware's model of an op-amp, as far as they can be found."""
    return _report(hardware)[1]


def _report(hardware: Hardware) -> tuple[tuple[Finding, ...], Figures]:
    parts = {
        name: getattr(hardware, name) for name in (*PART_MODELS, "amplifier_rails", "temperature", "spice_options")
    }
    try:
        return _examined(Hardware(**parts), library) if (library := find_library()) else ((), ())
    except MachineError:
        return (), ()


@lru_cache(maxsize=_REMEMBERED_BOARDS)
def _examined(hardware: Hardware, library: str) -> tuple[tuple[Finding, ...], Figures]:
    with closing(_Bench(hardware, library)) as bench:
        tests = (hardware.amplifier_model, bench.amplifier), (hardware.diode_model, bench.diode)
        findings = tuple(finding for model, test in tests if model and (finding := test(model)))
        return findings, bench.figures


class _Bench:
    def __init__(self, hardware: Hardware, library: str) -> None:
        self._hardware, self._library, self._volts = hardware, library, _DRIVE * hardware.amplifier_rails
        self._complaint = ""  # about the last operating point that was not found
        self.figures: Figures = ()
        self._start()

    def _start(self) -> None:
        self._process = SpiceProcess(self._library)
        try:
            self._process.call("describe", deadline=time.monotonic() + START_SECONDS)
        except MachineError:
            self.close()
            raise

    def close(self) -> None:
        self._process.kill()

    def amplifier(self, model: PartModel) -> Finding | None:
        if finding := self._refused(model, self._inverter(model, _USUAL, 0)):
            return finding
        if self._amplifies(model, _USUAL, _FIRST_SECONDS):
            self._measure(model)
            return None
        complaint = self._complaint
        if order := self._working_order(model):
            return _wrong_order(model, dict(zip(_USUAL, order, strict=True)), "amplify")
        cause = (
            f"{model.name} does not amplify at DC between supplies of {self._hardware.amplifier_rails:g} V of either "
            f"sign, with its pins taken as {_listed(model)}; check pins and amplifier_rails"
        )
        origin = origin_of(complaint, self._hardware) or model.head
        return Finding(cause + f" ({complaint})" * bool(complaint), origin, certain=False)

    def _measure(self, model: PartModel) -> None:
        """The output is kept away from zero, where an output stage may have a dead zone."""
        decks = (self._inverter(model, _USUAL, volts) for volts in (self._volts, -self._volts))
        if all(inputs := [self._call("bias", _FIRST_SECONDS, deck, ["minus"]) for deck in decks]):
            self.figures = figures_of((inputs[0][0] + inputs[1][0]) / 2, self._attenuation)
            _log.info("Measured on %s: %s", model.name, ", ".join(f"{name} {value:g}" for name, value in self.figures))

    def _attenuation(self, hertz: float) -> complex | None:
        """The reciprocal of the open-loop gain, at the last operating point."""
        phasors = self._call("response", _FIRST_SECONDS, ["out", "minus"], hertz)
        return -phasors[1] / phasors[0] if phasors and phasors[0] else None

    def _working_order(self, model: PartModel) -> Sequence[str] | None:
        """ngspice may labour for long over a miswired part, so most orders get only a glance until all have had one."""
        deadline = time.monotonic() + _SEARCH_SECONDS
        trials = deque((order, k < _LIKELY_ORDERS) for k, order in enumerate(_other_orders(model)))
        while trials and time.monotonic() < deadline:
            order, is_patient = trials.popleft()
            if self._amplifies(model, order, _TRIAL_SECONDS if is_patient else _GLANCE_SECONDS):
                return order
            if not (is_patient or self._process.alive):
                trials.append((order, True))
        return None

    def diode(self, model: PartModel) -> Finding | None:
        part = f"xd1 out 0 {model.name}" if model.is_subcircuit else f"d1 out 0 {JUNCTION}"
        lines = [f"rload in out {_OHMS:g}", part, *model.definitions]
        decks = [self._deck([f"vin in 0 {sign * self._volts:g}", *lines]) for sign in (1, -1)]
        if finding := self._refused(model, decks[0]):
            return finding
        forward, reverse = (self._call("bias", _FIRST_SECONDS, deck, ["out"]) for deck in decks)
        if model.is_subcircuit and forward and reverse and -reverse[0] < (1 - _BAND) * forward[0]:
            return _wrong_order(model, {"anode": "cathode", "cathode": "anode"}, "conduct forward")
        return None

    def _refused(self, model: PartModel, deck: str) -> Finding | None:
        if complaint := self._call("refusal_of", _FIRST_SECONDS, deck):
            self.close()  # after some errors ngspice takes no other deck
            origin = origin_of(complaint, self._hardware) or model.head
            return Finding(f"{model.name} cannot be simulated, since ngspice says: {complaint}", origin)
        return None

    def _inverter(self, model: PartModel, order: Sequence[str], volts: float) -> str:
        rails = self._hardware.amplifier_rails
        lines = [f"vplus vplus 0 {rails:g}", f"vminus vminus 0 {-rails:g}", f"vin in 0 dc {volts:g} ac 1"]
        lines += [f"rin in minus {_OHMS:g}", f"rback minus out {_OHMS:g}"]
        return self._deck([*lines, f"xu1 {' '.join(_NETS[role] for role in order)} {model.name}", *model.definitions])

    def _deck(self, lines: Sequence[str]) -> str:
        options, celsius = overridden(MACROMODEL_OPTIONS, self._hardware.spice_options), self._hardware.temperature
        return "\n".join(["a part alone", *lines, f".temp {celsius:g}", f".options {options}", ""])

    def _amplifies(self, model: PartModel, order: Sequence[str], seconds: float) -> bool:
        outputs, vectors = [], ["out", "vplus#branch", "vminus#branch"]
        for volts in (self._volts, -self._volts):
            values = self._call("bias", seconds, self._inverter(model, order, volts), vectors)
            if not values or max(map(abs, values[1:])) > _MOST_SUPPLY_AMPERES:
                return False
            outputs.append(values[0])
        if abs((outputs[1] - outputs[0]) / (2 * self._volts) - 1) > _BAND:
            return False
        # Exchanged inputs give the same operating point, though an unstable one. Only the sign of the gain tells.
        for hertz in _HERTZ:
            if not (phasors := self._call("response", seconds, ["out", "minus"], hertz)):
                return order == _USUAL  # the user's own order has the benefit of the doubt
            if _lags(-phasors[0] * phasors[1].conjugate()):
                return True
        return False

    def _call(self, method: str, seconds: float, *arguments: Any) -> Any:
        """The simulator's answer, or None if it has none in time."""
        if not self._process.alive:
            self.close()
            self._start()
        try:
            self._complaint = ""
            return self._process.call(method, *arguments, deadline=time.monotonic() + seconds)
        except MachineError as error:
            self._complaint = str(error)
            return None


def _lags(gain: complex) -> bool:
    """Whether the phase is that of a positive gain behind one pole or a little more: from 45 to -135 degrees."""
    return gain.real >= gain.imag


def _other_orders(model: PartModel) -> Iterator[tuple[str, ...]]:
    """First those that the pins' names suggest, and then those that keep the inputs and the supplies in pairs."""
    names = {role: name for name, role in model.pins}

    def unlikeliness(order: tuple[str, ...]) -> tuple[int, int, int]:
        moves = list(zip(_USUAL, order, strict=True))
        named = sum(bool(re.fullmatch(_NAMES[new], names.get(old, ""))) for old, new in moves)
        apart = sum(abs(order.index(one) - order.index(other)) > 1 for one, other in (_USUAL[:2], _USUAL[2:4]))
        return -named, apart, sum(old != new for old, new in moves)

    return (order for order in sorted(permutations(_USUAL), key=unlikeliness) if order != _USUAL)


def _listed(model: PartModel) -> str:
    return ", ".join(role for _, role in model.pins)


def _wrong_order(model: PartModel, truth: dict[str, str], verb: str) -> Finding:
    names, pins = " ".join(name for name, _ in model.pins), (f'"{truth.get(role, role)}"' for _, role in model.pins)
    cause = f"{model.name} does not {verb} at DC with its pins ({names}) in the order {_listed(model)}"
    return Finding(f"{cause}; it does with pins = [{', '.join(pins)}]", model.head)
