"""Take a reading's noise out of a cut. Left in, it would make rays of descent that nothing but noise supports."""

import numpy as np

from voltbound.circuits.numerics.arrays import Floats
from voltbound.digital.tolerances import DUAL


def cleaned_cut(slopes: Floats, at: Floats, value: float, low: Floats, high: Floats) -> tuple[Floats, float]:
    """For the cut that has this value at this point. What a dropped slope could add within the bounds is charged to the
    value. Toward an infinite side it cannot be, and the cut then holds to the dual tolerance, as any bound does."""
    sizes, reach = np.abs(slopes), np.maximum(np.abs(at), 1.0)
    allowed = DUAL * max(abs(value), float(sizes @ reach))
    way = np.where(slopes > 0, at - low, high - at)
    loss = sizes * np.where(np.isfinite(way), np.maximum(way, 0.0), 0.0)
    noise = (sizes <= DUAL * sizes.max(initial=0.0)) & (np.maximum(loss, sizes * reach) <= allowed)
    return np.where(noise, 0.0, slopes), value - float(loss[noise].sum())
