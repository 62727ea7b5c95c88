"""Start the engine that was asked for, or choose one."""

from analog.machine import MachineError
from analog.spice.library import install_command
from circuits.network import Form
from digital.engines.analog import AnalogEngine
from digital.engines.base import Engine
from digital.engines.rescue import RescuedEngine
from digital.errors import InputError

ENGINES = ("auto", "spice", "ode", "highs")
# The largest model, in nonzeros plus variables, that `auto` gives to ngspice.
SPICE_SIZE = 500


def start_engine(name: str, form: Form, size: int, rescue: bool) -> tuple[Engine, str | None]:
    """Returns the engine and, if `auto` fell back to `ode`, the reason."""
    if name == "highs":
        return _highs(), None
    engine, reason = _analog(name, form, size)
    return RescuedEngine(engine, _highs()) if rescue else engine, reason


def _analog(name: str, form: Form, size: int) -> tuple[Engine, str | None]:
    reason = None
    if name == "auto" and size > SPICE_SIZE:
        reason = f"the model has {size} nonzeros and variables, and auto gives ngspice at most {SPICE_SIZE}"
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

    return HighsEngine()
