"""Start the engine that was asked for, or choose one."""

from dataclasses import dataclass
from functools import partial

from voltbound.analog.board.board import Board
from voltbound.analog.board.charges import Charges
from voltbound.analog.board.converters import Converters
from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import AbstractMachine, MachineError, Simulator, Timing
from voltbound.analog.ode.rest.machine import RestMachine
from voltbound.analog.serial.link import BoardError
from voltbound.analog.serial.machine import SerialMachine
from voltbound.analog.spice.library import install_command
from voltbound.analog.tape import Playback, Tape
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import IDEAL
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.digital.engines.analog.engine import AnalogEngine
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.engines.cell_check import check_cells_quickly
from voltbound.digital.engines.external import ExternalDevice
from voltbound.digital.engines.outer_approximation import OuterEngine
from voltbound.digital.engines.part_check import check_part_models
from voltbound.digital.engines.rescue import RescuedEngine
from voltbound.digital.engines.serial import SerialEngine, refusals
from voltbound.digital.errors import InputError
from voltbound.digital.model.tree_model import AnyModel, network_size

ENGINES = ("auto", "spice", "ode", "highs")
# The largest models, in nonzeros plus variables, that `auto` gives to ngspice. See docs/explanation/performance.md.
_SPICE_SIZE_SOLVED_ONCE, _SPICE_SIZE_SOLVED_REPEATEDLY = 3000, 250
TIMINGS = ("auto", "transient", "steady")
_LARGEST_TRANSIENT = 3000  # nonzeros plus variables, beyond which `auto` timing jumps to rest
_NO_MISMATCH = Mismatch(IDEAL, 0)


@dataclass(frozen=True)
class EngineFactory:
    """Starts engines of one kind, in this process or another."""

    name: str
    family: Family
    rescue: bool = False
    mismatch: Mismatch = _NO_MISMATCH
    external: ExternalDevice | None = None  # a user's machine or engine; `mismatch` then gives only the data sheet
    timing: Timing = "steady"
    soft_diodes: bool = True
    fixed_wiring: bool = False
    tape: Tape | Playback | None = None  # records the machines, or stands in for them
    serial: SerialMachine | None = None  # the machine of `external`, if that is a board behind a port

    @property
    def modelled(self) -> bool:
        """Whether the machine has a modelled time and energy. One of our own is then simulated with its converters."""
        return self.analog and (self.timing == "transient" or not self.mismatch.hardware.ideal)

    @property
    def analog(self) -> bool:
        return self.external.is_machine if self.external else self.name != "highs"

    def __call__(self, meter: Meter) -> AbstractEngine:
        return self.start(meter)[0]

    def start(self, meter: Meter, fallback_reason: str | None = None) -> tuple[AbstractEngine, str | None]:
        """Return the engine and, if `auto` fell back to `ode`, the reason, which may be the one given."""
        engine, reason = self._primary_engine(meter, fallback_reason)
        return RescuedEngine(engine, _highs()) if self.rescue and self.name != "highs" else engine, reason

    def _primary_engine(self, meter: Meter, fallback_reason: str | None) -> tuple[AbstractEngine, str | None]:
        hardware = self.mismatch.hardware
        if not self.analog:
            return self.external.engine() if self.external else _highs(), None
        start = partial(self._machine, meter, fallback_reason)
        machine, (reason, faulty) = self.tape.connect(start) if self.tape else start()
        engine = AnalogEngine(
            machine, self.family, hardware, meter, self.timing, self.soft_diodes, faulty, self.fixed_wiring
        )
        if self.serial:
            return SerialEngine(engine, self.serial), reason
        return engine if self.family.takes_smooth_terms and not self.external else OuterEngine(engine), reason

    def _machine(self, meter: Meter, fallback_reason: str | None) -> tuple[AbstractMachine, tuple[str | None, bool]]:
        """Also return any reason why `auto` takes `ode`, and whether the machine has a known fault."""
        hardware = self.mismatch.hardware
        if self.serial:
            with refusals(self.serial.path, BoardError):
                self.serial.connect()
        if self.external:
            charges = Charges(hardware, meter) if self.modelled else None
            return self.external.machine(self.family, hardware, charges), (None, False)
        if self.modelled:
            cause = "a transient needs many time steps" if hardware.ideal else "imperfect hardware needs many passes"
            fallback_reason = fallback_reason or f"{cause}, which ode simulates far sooner"
        simulator, reason = self._simulator(fallback_reason)
        notes = reason, simulator is not None and check_cells_quickly(simulator, self.family, hardware)
        if self.modelled:
            return Converters(self._board(simulator), self.mismatch, meter, self.timing), notes
        return self._board(simulator) if simulator else RestMachine(), notes

    def board(self, fallback_reason: str | None = None) -> Board:
        """The machine with its mismatch, but without converters."""
        return self._board(self._simulator(fallback_reason)[0])

    def _board(self, simulator: Simulator | None) -> Board:
        if simulator is None:
            from voltbound.analog.ode.nodal.simulator import NodalSimulator

            simulator = NodalSimulator()
        board = Board(simulator, self.family, self.mismatch)
        if self.mismatch.hardware.part_models:
            check_part_models(board, self.family, self.mismatch.hardware)
        return board

    def _simulator(self, fallback_reason: str | None) -> tuple[Simulator | None, str | None]:
        """ngspice, or else None and any reason why `auto` takes `ode`."""
        parts, reason = self.mismatch.hardware.part_models, fallback_reason if self.name == "auto" else None
        if parts and self.name == "ode":
            cause = f"only ngspice can simulate the model {parts[0].name}; choose the engine spice"
            raise InputError(cause, parts[0].file)
        if (models := self.family.needs_ngspice_on(self.mismatch.hardware)) and self.name == "ode":
            raise InputError("only ngspice can simulate these cells; choose the engine spice", self.family.name)
        if not models and (reason or self.name == "ode"):
            return None, reason
        from voltbound.analog.spice.machine import SpiceSimulator

        try:
            return SpiceSimulator(), None
        except MachineError as error:
            if models or self.name == "spice":
                raise InputError(_ngspice_missing(error) + ", or choose the engine ode" * (not models)) from None
            return None, _ngspice_missing(error)


def usual_timing(model: AnyModel, nonideal: bool) -> Timing:
    """What `auto` timing means on one of our own machines."""
    return "transient" if nonideal and network_size(model) <= _LARGEST_TRANSIENT else "steady"


def too_large_for_spice(size: int, repeated: bool) -> str | None:
    """The reason why `auto` does not give a model of this size to ngspice, or None if it does."""
    largest, kind = (
        (_SPICE_SIZE_SOLVED_REPEATEDLY, "that need many relaxations ") if repeated else (_SPICE_SIZE_SOLVED_ONCE, "")
    )
    if size <= largest:
        return None
    return f"the model has {size} nonzeros and variables, and auto gives ngspice models {kind}of up to {largest}"


def _ngspice_missing(error: MachineError) -> str:
    return f"ngspice is not available ({error}); install it with: {install_command()}"


def _highs() -> AbstractEngine:
    from voltbound.digital.engines.highs.engine import HighsEngine

    return OuterEngine(HighsEngine())
