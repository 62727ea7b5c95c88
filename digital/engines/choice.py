"""Start the engine that was asked for, or choose one."""

from dataclasses import dataclass

from analog.converters import Converters
from analog.machine import Machine, MachineError
from analog.meter import Meter
from analog.spice.library import install_command
from circuits.hardware import IDEAL
from circuits.network import Form
from circuits.specimen import Specimen
from digital.engines.analog import AnalogEngine
from digital.engines.base import Engine
from digital.engines.plugged import Socket
from digital.engines.rescue import RescuedEngine
from digital.errors import InputError

ENGINES = ("auto", "spice", "ode", "highs")
# The largest models, in nonzeros plus variables, that `auto` gives to ngspice. See docs/performance.md.
_SOLVED_ONCE, _SOLVED_REPEATEDLY = 1000, 250
_PERFECT = Specimen(IDEAL, 0)


@dataclass(frozen=True)
class Maker:
    """Starts engines of one kind, in this process or another."""

    name: str
    form: Form
    rescue: bool = False
    specimen: Specimen = _PERFECT
    plugged: Socket | None = None  # a user's machine or engine; the specimen is then only its data sheet

    @property
    def analog(self) -> bool:
        return self.plugged.is_machine if self.plugged else self.name != "highs"

    def __call__(self, meter: Meter) -> Engine:
        return self.start(meter)[0]

    def start(self, meter: Meter, objection: str | None = None) -> tuple[Engine, str | None]:
        """Returns the engine and, if `auto` fell back to `ode`, the reason, which may be the `objection` given."""
        engine, reason = self._own(meter, objection)
        return RescuedEngine(engine, _highs()) if self.rescue and self.name != "highs" else engine, reason

    def _own(self, meter: Meter, objection: str | None) -> tuple[Engine, str | None]:
        hardware = self.specimen.hardware
        if self.plugged:
            return self.plugged.engine(self.form, hardware, meter), None
        if self.name == "highs":
            return _highs(), None
        if not hardware.ideal:
            objection = objection or "imperfect hardware needs many passes, which ode simulates far sooner"
        machine, reason = self.machine(objection)
        if not hardware.ideal:
            machine = Converters(machine, self.specimen, meter)
        return AnalogEngine(machine, self.form, hardware, meter), reason

    def machine(self, objection: str | None) -> tuple[Machine, str | None]:
        """With the specimen's parts, but without its converters."""
        if self.form == "opamp":
            return self._opamps(), None
        simulator, reason = self._simulator(objection)
        if self.specimen.hardware.ideal:
            return simulator, reason
        from analog.board import Board

        return Board(simulator, self.specimen), reason

    def _opamps(self) -> Machine:
        from analog.spice.opamps import OpampMachine

        if self.name == "ode":
            raise InputError("only ngspice simulates the op-amp circuit; choose the engine spice")
        try:
            return OpampMachine(self.specimen)
        except MachineError as error:
            raise InputError(f"the op-amp circuit needs ngspice, and {_absent(error)}") from None

    def _simulator(self, objection: str | None) -> tuple[Machine, str | None]:
        reason = None
        if self.name == "auto" and objection:
            reason = objection
        elif self.name != "ode":
            from analog.spice.machine import SpiceMachine

            try:
                return SpiceMachine(), None
            except MachineError as error:
                reason = _absent(error)
                if self.name == "spice":
                    raise InputError(f"{reason}, or choose the engine ode") from None
        from analog.ode.machine import OdeMachine

        return OdeMachine(), reason


def too_large_for_spice(size: int, repeated: bool) -> str | None:
    largest, kind = (_SOLVED_REPEATEDLY, "that need many relaxations ") if repeated else (_SOLVED_ONCE, "")
    if size <= largest:
        return None
    return f"the model has {size} nonzeros and variables, and auto gives ngspice models {kind}of up to {largest}"


def _absent(error: MachineError) -> str:
    return f"ngspice is not available ({error}); install it with: {install_command()}"


def _highs() -> Engine:
    from digital.engines.highs import HighsEngine
    from digital.engines.outer import OuterEngine

    return OuterEngine(HighsEngine())
