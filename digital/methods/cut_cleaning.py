"""Drop the negligible coefficients of a cut. They are numerical error, and could create false rays of descent."""

import numpy as np

from voltbound.digital.tolerances import DUAL
from voltbound.numerics.arrays import Floats


def cleaned_cut(slopes: Floats, at: Floats, value: float, low: Floats, high: Floats) -> tuple[Floats, float]:
    """Return the slopes and value at `at` of the cut without its negligible slopes.

    The value is lowered by the most that a dropped slope could contribute within the bounds. Toward an infinite bound
    that is impossible, and the cut then holds to the dual tolerance, as any proven bound does.
    """
    sizes, scale = np.abs(slopes), np.maximum(np.abs(at), 1.0)
    allowed = DUAL * max(abs(value), float(sizes @ scale))
    distance = np.where(slopes > 0, at - low, high - at)
    loss = sizes * np.where(np.isfinite(distance), np.maximum(distance, 0.0), 0.0)
    negligible = (sizes <= DUAL * sizes.max(initial=0.0)) & (np.maximum(loss, sizes * scale) <= allowed)
    return np.where(negligible, 0.0, slopes), value - float(loss[negligible].sum())
