"""Start the engine that was asked for, or choose one."""

from dataclasses import dataclass

from analog.machine import MachineError
from analog.spice.library import install_command
from circuits.network import Form
from digital.engines.analog import AnalogEngine
from digital.engines.base import Engine
from digital.engines.rescue import RescuedEngine
from digital.errors import InputError

ENGINES = ("auto", "spice", "ode", "highs")
# The largest models, in nonzeros plus variables, that `auto` gives to ngspice. See docs/performance.md.
_SOLVED_ONCE, _SOLVED_REPEATEDLY = 1000, 250


@dataclass(frozen=True)
class Maker:
    """Starts engines like one that has been chosen, in this process or another."""

    name: str
    form: Form
    rescue: bool

    def __call__(self) -> Engine:
        return start_engine(self.name, self.form, self.rescue)[0]


def too_large_for_spice(size: int, repeated: bool) -> str | None:
    largest, kind = (_SOLVED_REPEATEDLY, "that need many relaxations ") if repeated else (_SOLVED_ONCE, "")
    if size <= largest:
        return None
    return f"the model has {size} nonzeros and variables, and auto gives ngspice models {kind}of up to {largest}"


def start_engine(
    name: str, form: Form, rescue: bool = False, objection: str | None = None
) -> tuple[Engine, str | None]:
    """Returns the engine and, if `auto` fell back to `ode`, the reason, which may be the `objection` given."""
    if name == "highs":
        return _highs(), None
    engine, reason = _analog(name, form, objection)
    return RescuedEngine(engine, _highs()) if rescue else engine, reason


def _analog(name: str, form: Form, objection: str | None) -> tuple[Engine, str | None]:
    reason = None
    if name == "auto" and objection:
        reason = objection
    elif name != "ode":
        from analog.spice.machine import SpiceMachine

        try:
            return AnalogEngine(SpiceMachine(), form), None
        except MachineError as error:
            reason = f"ngspice is not available ({error}); install it with: {install_command()}"
            if name == "spice":
                raise InputError(f"{reason}, or choose the engine ode") from None
    from analog.ode.machine import OdeMachine

    return AnalogEngine(OdeMachine(), form), reason


def _highs() -> Engine:
    from digital.engines.highs import HighsEngine
    from digital.engines.outer import OuterEngine

    return OuterEngine(HighsEngine())
