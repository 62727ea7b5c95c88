"""The artificial box that a decomposition puts around a master program while too few cuts leave it unbounded."""

import numpy as np

from voltbound.numerics.arrays import Floats

# The box grows by this factor, this many times at most. No bound that is found inside it counts as proven.
BOX_GROWTH, MAX_BOX_GROWTHS = 10.0, 4
_HUGE_BOUND = 1e9  # a larger bound stands for infinity, and says nothing of the model's scale


def initial_radius(lower: Floats, upper: Floats, least: float) -> float:
    """The half-width of the first box: a multiple of the largest ordinary bound, or of `least` if that is larger."""
    sizes = np.abs(np.concatenate([lower, upper]))
    return float(BOX_GROWTH * sizes.max(where=sizes < _HUGE_BOUND, initial=least))
