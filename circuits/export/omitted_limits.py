"""Name the limits of a program that its circuit does not hold."""

from collections.abc import Sequence

import numpy as np

from voltbound.circuits.network import Sources
from voltbound.circuits.program import ConvexProgram


def omitted_limits(program: ConvexProgram, sources: Sources, names: Sequence[str]) -> list[str]:
    """List the finite limits that are switched off, as no source can be set so far. `names` are those of the ports."""
    omitted = np.isfinite([program.lower, program.upper]) & np.isinf([sources.lower, sources.upper])
    return [f"{('lower', 'upper')[side]} limit of {names[port]}" for port, side in np.argwhere(omitted.T).tolist()]
