"""The engine `serial:PORT`: the analog engine on a real board, which can fall silent or be miswired."""

from collections.abc import Iterator
from contextlib import contextmanager

from voltbound.analog.machine import MachineError
from voltbound.analog.serial.driver import WrongBoardError
from voltbound.analog.serial.link import BoardError
from voltbound.analog.serial.machine import SerialMachine
from voltbound.analog.serial.protocol import MOST_BITS
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.errors import InputError
from voltbound.digital.termination import StoppedError
from voltbound.numerics.arrays import Floats, Mask

_PREFIX = "serial:"


def port_of(engine: object) -> str | None:
    """The path in an engine's name, or None if it is not that of a board."""
    if not (isinstance(engine, str) and (engine + ":").startswith(_PREFIX)):
        return None
    if not (path := engine[len(_PREFIX) :]) or "://" in path:
        raise InputError(f"a board's engine needs the path of a device, as in serial:/dev/ttyACM0; found {engine!r}")
    return path


def check_board(family: Family, hardware: Hardware) -> None:
    """Raise InputError unless a board of this family and hardware can speak the protocol."""
    if not family.has_board:
        raise InputError(f"a board is built from op-amps, and {family.name} is not; choose a network such as opamp")
    if max(hardware.dac_bits, hardware.adc_bits) > MOST_BITS:
        wanted = f"dac_bits and adc_bits of at most {MOST_BITS}"
        raise InputError(f"a board exchanges codes, so its hardware needs {wanted}; choose hardware such as bench")


@contextmanager
def refusals(path: str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn these errors of a board into bad input."""
    try:
        yield
    except kinds as error:
        raise InputError(str(error), path) from None


class SerialEngine:
    """Wraps the engine of a board. It ends the solve, with the cause, once the board is lost or fails its self-test."""

    def __init__(self, engine: AbstractEngine, machine: SerialMachine) -> None:
        self.name, self.slow, self.solved = engine.name, engine.slow, engine.solved
        self._engine, self._machine = engine, machine

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        self._engine.open(program, movable)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._engine.set_bounds(lower, upper)

    def set_costs(self, cost: Floats) -> None:
        self._engine.set_costs(cost)

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        self._machine.resume()
        try:
            with refusals(self._machine.path, WrongBoardError):
                answer = self._engine.solve(request, clock)
            if answer.outcome == "unsettled" and not (request.quick or clock.expired):
                self._machine.check()
        except BoardError as error:
            raise StoppedError("stalled", str(error)) from None
        except MachineError as error:
            raise StoppedError("stalled", f"the board failed a run of its self-test: {error}") from None
        return answer

    def close(self) -> None:
        self._engine.close()
        self._machine.close()
