"""Autoranging: choose the gains of a pass on nonideal hardware, so that its correction fills the converters' range.

The primal `weight` is the reactions' gain over the levels' gain. A large one gives x long steps and y short ones.
`level_size` and `reaction_size` are those of the last correction, in scaled units.
"""

import numpy as np

from voltbound.digital.engines.analog.workspace import Registers
from voltbound.numerics.kernels import inner

_FILL = 0.35  # the share of the range that a correction should fill, which leaves headroom for a poor prediction
_SOURCE_FILL = 0.9  # the share of the sources' range that a residual may fill
_SMALLEST_SIGNAL = 1e-15  # smaller signals are rounding error, and are not amplified further
_FIRST_CORRECTION = 4  # the assumed ratio of a correction to its residual, before any has been measured
_MIN_SIZE_RATIO, _MAX_SIZE_RATIO = 1 / 8, 2.0  # limit the predicted change of a correction from one pass to the next
_OVERRANGE_FACTOR = 4  # a correction that saturated is assumed to be this much larger than predicted
# Powers of two by which the primal weight may change at once, and in all.
_PRIMAL_WEIGHT_STEP, _PRIMAL_WEIGHT_LIMIT = 3, 40
_DISTANCE_FLOOR = 1e-3  # as a share of the larger distance; keeps their ratio finite when one is zero
_TINY = 1e-300  # prevents a division by zero


@inner
def choose_gains(now: Registers) -> None:
    """Set the gains of the levels and reactions, assuming that the correction shrinks as the residuals have."""
    error = max(now.origin_port_error, now.origin_node_error * now.weight, _SMALLEST_SIGNAL)
    before = max(now.last_port_error, now.last_node_error * now.weight)
    last = max(now.level_size, now.reaction_size * now.weight)
    size = last * min(max(error / before, _MIN_SIZE_RATIO), _MAX_SIZE_RATIO) if before else _FIRST_CORRECTION * error
    gain = min(_FILL * now.span / max(size, _SMALLEST_SIGNAL), _SOURCE_FILL * now.room / error)
    now.last_port_error, now.last_node_error = now.origin_port_error, now.origin_node_error
    now.level_gain = min(gain, now.largest_gain / max(now.weight, 1.0))
    now.reaction_gain = now.level_gain * now.weight


def widen(now: Registers) -> None:
    """Lower the next gains, after a correction that was out of range."""
    for name in ("level", "reaction"):
        now[f"{name}_size"] = _OVERRANGE_FACTOR * _FILL * now["span"] / now[f"{name}_gain"]


@inner
def update_primal_weight(now: Registers, levels: float, reactions: float) -> None:
    """Move the primal weight halfway, on a log scale, to the ratio of the distances that x and y have moved."""
    if not now.frozen:
        floor = _DISTANCE_FLOOR * max(levels, reactions * now.weight) + _TINY
        change = np.rint(np.log2((levels + floor) / (reactions * now.weight + floor)) / 2)
        power = np.log2(now.weight) + min(max(change, -_PRIMAL_WEIGHT_STEP), _PRIMAL_WEIGHT_STEP)
        now.weight = min(2.0 ** min(max(power, -_PRIMAL_WEIGHT_LIMIT), _PRIMAL_WEIGHT_LIMIT), now.largest_weight)


def weight_below(limit: float) -> float:
    """The largest primal weight within a limit. It is a power of two."""
    return float(2.0 ** min(max(np.floor(np.log2(limit)), -_PRIMAL_WEIGHT_LIMIT), _PRIMAL_WEIGHT_LIMIT))
