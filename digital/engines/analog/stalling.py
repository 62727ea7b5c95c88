"""Detect when proximal passes have stopped reducing the residual. `stalls` counts ever longer plateaus."""

from voltbound.digital.engines.analog.workspace import Registers
from voltbound.digital.tolerances import ROUNDING
from voltbound.numerics.kernels import inner

_PROGRESS = 0.8  # a plateau ends when the residual falls to this share
_FIRST_PLATEAU = 20  # passes on a plateau that count as the first stall; each further stall needs twice as many
# Passes in which the residual has not halved: before the sources are calibrated, and before the program is given up.
_STALL, _GIVE_UP = 500, 20_000
_AT_ROUNDING = 12  # passes with a residual at rounding level, after which more cannot help
_NEAR_ROUNDING = 1e-11  # a stall at a smaller relative residual is given up early


@inner
def note_progress(now: Registers, error: float, share: float) -> tuple[bool, bool]:
    """Record the residual of a pass, and its share of the state. Return whether to calibrate, and whether to stop."""
    now.since_halving, now.plateau = now.since_halving + 1, now.plateau + 1
    if error < now.least_error / 2:
        now.since_halving, now.least_error = 0, error
    if error < _PROGRESS * now.plateau_error:
        now.plateau, now.plateau_error = 0, error
    now.stalls += now.plateau >= _FIRST_PLATEAU * 2**now.stalls
    now.rounded += share <= ROUNDING
    now.frozen = now.fixed or (now.frozen and not now.stalls)
    patience = 2 * _STALL if share < _NEAR_ROUNDING else _GIVE_UP
    return now.since_halving > _STALL, now.since_halving > patience or now.rounded > _AT_ROUNDING
