"""Fixed wiring: which models one network can solve by its sources and switches alone."""

from typing import NoReturn

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.clock import Clock
from voltbound.digital.errors import InputError
from voltbound.digital.model.model import Model
from voltbound.digital.reformulation.envelopes.nonconvex_model import convexify
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.digital.reformulation.lifting.lifter import lift
from voltbound.digital.termination import NoPointError

_REFUSAL = "fixed wiring cannot take this model"


class _NoEngine:
    def __init__(self, model: Model) -> None:
        self._model = model

    def open(self, *_: object) -> NoReturn:
        cause = "a nonconvex cost needs bounds on its variables, which only other networks could find"
        raise InputError(f"{_REFUSAL}: {cause}", self._model.path)


def lifted_for_fixed_wiring(model: Model, method: str) -> Lifted:
    """Raises InputError with the term or the reason, if the model or the method would need new coefficients."""
    if method not in ("auto", "branch"):
        raise InputError(f"the method {method} wires many networks; fixed wiring takes only the method branch")
    try:
        lifted = lift(model, switches=False)
    except InputError as error:
        raise InputError(f"{_REFUSAL}: {error.cause}", error.path, error.line) from None
    try:
        relaxed = convexify(lifted, _NoEngine(model), Clock(), presolve=False)[0]  # type: ignore[arg-type]
    except NoPointError:
        return lifted
    if terms := relaxed.program.smooth_terms:
        row, name = int(terms.rows[0]), relaxed.names[terms.columns[0]]
        place = (
            "the objective"
            if row == OBJECTIVE
            else repr([*model.row_names, "a nonlinear row"][min(row, model.program.rows)])
        )
        cause = f"the smooth term of {name!r} in {place} is a device that is retuned in every pass"
    elif relaxed.perspectives or relaxed.factorable:
        cause = "its cones, ordered sets or nonconvex terms need new rows as the search goes on"
    else:
        return lifted
    raise InputError(f"{_REFUSAL}: {cause}", model.path)
