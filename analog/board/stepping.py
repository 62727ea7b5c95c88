"""The settings of a circuit whose sources step while it runs. Its switches stay as they are throughout."""

from collections.abc import Sequence

import numpy as np

from voltbound.circuits.circuit import Circuit, Settings
from voltbound.circuits.network import Sources
from voltbound.numerics.arrays import Floats


def stepped_settings(circuit: Circuit, steps: Sequence[Sources]) -> list[Settings]:
    """Whatever any step needs is switched in. A limit that is off in only some steps then stands far out of the way."""
    drive, lower, upper, bias = (np.array(each) for each in zip(*steps, strict=True))
    common = Sources(*map(farthest, (drive, lower, upper, bias)))
    parted = (common.lower == common.upper) & (lower != upper).any(axis=0)
    common.lower[parted], common.upper[parted] = -1.0, 1.0  # a switch asks only whether they are zero or equal
    on = circuit.settings(common).on
    return [circuit.settings(sources)._replace(on=on) for sources in steps]


def farthest(rows: Floats) -> Floats:
    """The finite entry of each column that is farthest from zero, or else its first."""
    sizes = np.where(np.isfinite(rows), np.abs(rows), -1.0)
    return np.asarray(rows[sizes.argmax(axis=0), np.arange(rows.shape[1])])
