"""The board's end of the protocol, with a simulated circuit where a real board has its parts."""

import time
from dataclasses import replace

import numpy as np

from voltbound.analog.machine import MOST_MOMENTS, MachineError, Simulator
from voltbound.analog.serial.design import Design, codes_of
from voltbound.analog.serial.faults import InjectedFaults
from voltbound.analog.serial.protocol import MOST_CODES, NAME, PATIENCE, VERSION, Line, parsed
from voltbound.circuits.circuit import Circuit
from voltbound.circuits.export.channels import Channel
from voltbound.circuits.export.components import designators
from voltbound.circuits.hardware.imperfections import realised, tones_of
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.numerics.arrays import Floats, Indices

_COMPLETE = 0.99  # a transient that ends before this share of the run has used up its time points
_LONGEST_SIMULATION = sum(PATIENCE[:-1])  # seconds; the host is then on its last try
_LONGEST_RUN = 10**13  # nanoseconds


class Emulator:
    """One particular board, with its errors and its `faults`, which must name parts that it has."""

    def __init__(self, design: Design, simulator: Simulator, mismatch: Mismatch, faults: InjectedFaults) -> None:
        self.design, self._simulator, self._mismatch, self._faults = design, simulator, mismatch, faults
        self._circuit = _with_wrong_resistors(realised(design.nominal, mismatch), faults.resistors)
        self._nets, self._places = np.unique(design.channels.adc_nets, return_inverse=True)
        simulator.load(self._circuit, design.hardware, self._nets)
        network, adcs = design.network, design.channels.adcs
        sense = np.concatenate([np.ones(network.variables), mismatch.factors("sense", network.places)])
        self._gains = sense[[adc.target for adc in adcs]] / design.adc_volts
        self._codes, self._held, self._states = (np.zeros(count, dtype=np.int64) for count in design.counts)
        self._noise, self._runs, self._replies = np.random.default_rng(mismatch.seed), 0, 0
        self._last: tuple[Line, Line] | None = None

    def warm_up(self) -> None:
        """Run once with no deadline, so that no client waits for the simulator to compile."""
        self._run(self.design.network.time_constant, np.inf)

    def answer(self, raw: bytes) -> bytes:
        """The bytes that go back for a line. There may be none."""
        if not raw.strip():
            return b""
        if not (request := parsed(raw)):
            reply = Line(0, "NAK")
        elif self._last and self._last[0] == request:
            reply = self._last[1]
        else:
            self._last = request, (reply := self._reply(request))
        faults, sent, self._replies = self._faults, bytes(reply), self._replies + 1
        if (faults.drop and self._replies % faults.drop == 0) or (
            faults.silent is not None and self._replies > faults.silent
        ):
            return b""
        if faults.checksum and self._replies % faults.checksum == 0:
            return sent[:-5] + b"%04X\n" % (int(sent[-5:], 16) ^ 1)
        return sent

    def _reply(self, request: Line) -> Line:
        try:
            return Line(request.number, "OK", tuple(map(str, self._obey(request.word, request.fields))))
        except ValueError:
            return Line(request.number, "ERR", ("unknown request, or a field out of range",))
        except MachineError as error:
            return Line(request.number, "FAIL", (str(error).partition("\n")[0][:100],))

    def _obey(self, word: str, fields: tuple[str, ...]) -> list[object]:
        design, (dacs, adcs, switches) = self.design, self.design.counts
        match word, fields:
            case "ID", ():
                return [NAME, VERSION, design.code, *design.counts]
            case "DAC", (first, *codes) if codes:
                start = _within(first, 0, dacs - len(codes))
                limit = design.dac_limit
                self._codes[start : start + len(codes)] = [_within(code, -limit, limit - 1) for code in codes]
            case "SW", (first, bits):
                start = _within(first, 1, switches - len(bits))
                self._states[start : start + len(bits)] = [_within(bit, 0, 1) for bit in bits]
            case "RUN", (nanoseconds,):
                self._run(_within(nanoseconds, 1, _LONGEST_RUN) * 1e-9, time.monotonic() + _LONGEST_SIMULATION)
            case "ADC", (first, count):
                start = _within(first, 0, adcs - _within(count, 1, MOST_CODES))
                return list(self._held[start : start + int(count)].tolist())
            case _:
                raise ValueError(word)
        return []

    def _run(self, duration: float, deadline: float) -> None:
        design, channels, hardware = self.design, self.design.channels, self.design.hardware
        states = self._miswired(self._states, channels.switches) != 0
        codes = self._miswired(self._codes, channels.dacs)
        settings = design.settings(self._bent("dac", codes, design.dac_limit, hardware.dac_nonlinearity), states)
        settings = settings._replace(tones=tones_of(self._circuit, self._mismatch.seed, self._runs))
        self._runs += 1
        *_, (times, volts) = self._simulator.run(settings, duration, MOST_MOMENTS, deadline, "end")
        if not len(times) or times[-1] < _COMPLETE * duration:
            raise MachineError("the circuit rings")
        steps = volts[-1, self._places] * self._gains * channels.are_live(states)
        steps = self._bent("adc", steps, design.adc_limit, hardware.adc_nonlinearity)
        steps += self._noise.normal(0.0, hardware.adc_noise / (hardware.adc_step * hardware.full_scale), len(steps))
        self._held = self._miswired(codes_of(steps, design.adc_limit), channels.adcs)

    def _bent(self, kind: str, steps: Floats | Indices, limit: int, nonlinearity: float) -> Floats:
        bends = self._mismatch.bends(kind, np.arange(len(steps)), steps / limit) if nonlinearity else 0.0
        return np.asarray(steps + nonlinearity * bends)

    def _miswired(self, values: Indices, channels: list[Channel]) -> Indices:
        faults = self._faults
        if not (faults.stuck or faults.swapped):
            return values
        named = dict(zip((channel.name for channel in channels), values.tolist(), strict=True))
        for one, other in faults.swapped:
            if one in named:
                named[one], named[other] = named[other], named[one]
        return np.array([faults.stuck.get(name, value) for name, value in named.items()], dtype=np.int64)


def _within(text: str, least: int, most: int) -> int:
    if not least <= (number := int(text)) <= most:
        raise ValueError(text)
    return number


def _with_wrong_resistors(circuit: Circuit, factors: dict[str, float]) -> Circuit:
    return circuit.rewritten(
        replace(parts, values=parts.values * [factors.get(name, 1.0) for name in names]) if names else parts
        for parts, names in zip(circuit.parts, designators(circuit), strict=True)
    )
