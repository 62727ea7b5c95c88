"""`emulate` and `selftest`: find the board of a model, and stand in for it or test it."""

from collections.abc import Iterable
from contextlib import closing

from voltbound.analog.machine import MachineError
from voltbound.analog.serial.design import Design
from voltbound.analog.serial.driver import Driver, WrongBoardError
from voltbound.analog.serial.emulator import Emulator
from voltbound.analog.serial.link import BoardError, Link, open_port
from voltbound.analog.serial.selftest import Fault, Findings, examine
from voltbound.arguments import HardwareChoice, NetworkChoice, family_of, mismatch_of
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.digital.engines.factory import EngineFactory
from voltbound.digital.engines.serial import check_board, port_of, refusals
from voltbound.digital.errors import InputError
from voltbound.digital.open_loop.board import fixed_board
from voltbound.models.problem import Problem, model_of
from voltbound.parsing.faults import faults_of
from voltbound.results.selftest import SelfTest


def emulator_of(
    problem: Problem,
    network: NetworkChoice = "opamp",
    hardware: HardwareChoice = "bench",
    seed: int = 0,
    faults: Iterable[str] = (),
) -> Emulator:
    """The board of this model with the errors of this seed, ready to answer."""
    design, mismatch, _ = _design(problem, network, hardware, seed)
    if mismatch.hardware.adjust:
        raise InputError("emulate does not apply the hardware's adjust; give a fault such as resistor:R7:1.2")
    injected = faults_of(faults, design)
    board = EngineFactory("auto", family_of(network), mismatch=mismatch).board("a host waits for each run")
    emulator = Emulator(design, board.simulator, mismatch, injected)
    try:
        emulator.warm_up()
    except MachineError as error:
        raise InputError(f"this board cannot be simulated: {error}") from None
    return emulator


def selftest(
    problem: Problem, engine: str, network: NetworkChoice = "opamp", hardware: HardwareChoice = "bench"
) -> SelfTest:
    """A board that falls silent has failed. One that cannot be opened, or is another model's, raises InputError."""
    if (path := port_of(engine)) is None:
        raise InputError(f"selftest needs a board, as in --engine serial:/dev/ttyACM0; found {engine!r}")
    design, _, names = _design(problem, network, hardware, 0)
    with refusals(path, BoardError, WrongBoardError), closing(Link(open_port(path))) as link:
        try:
            (driver := Driver(link, design)).identify()
            findings = examine(driver, names)
        except (BoardError, MachineError) as error:
            text = str(error) if isinstance(error, BoardError) else f"the board failed a run: {error}"
            findings = Findings([Fault((), text)], [], [])
    return SelfTest(design.code, design.counts, findings, link.seconds)


def _design(
    problem: Problem, network: NetworkChoice, hardware: HardwareChoice, seed: int
) -> tuple[Design, Mismatch, list[str]]:
    """Also return the names of the ports."""
    mismatch = mismatch_of(hardware, seed, family := family_of(network))
    check_board(family, mismatch.hardware)
    board = fixed_board(model_of(problem), family, mismatch.hardware)
    return Design(board.wiring.network, family, mismatch.hardware), mismatch, board.names
