"""Test whether a steady state that long implicit steps have found is stable in the real network."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from voltbound.analog.machine import Reading
from voltbound.circuits.network import Network, Parts, Sources
from voltbound.circuits.numerics.arrays import Floats, row_numbers
from voltbound.circuits.numerics.checkpoints import checkpoint
from voltbound.circuits.numerics.elimination import is_positive_definite

_LARGEST_EXAMINED = 400  # states; the eigenvalues take cubic time
_NEGLIGIBLE_ENTRY = 1e-9  # a smaller entry of the Jacobian is dropped, so that it splits into blocks
_GROWTH_TOLERANCE = 1e-9  # an eigenvalue's real part up to this is taken for rounding error


def stable_everywhere(parts: Parts) -> bool:
    """Test a passivity condition that is sufficient for stability, whichever diodes conduct.

    The leaks must absorb more power than the mismatch can supply: [shunt + coupling, D'; D, series] must be positive
    definite, where D = (forward - backward) / 2. An amplifier that is slower than its port's inductor counts against
    the port's series resistance.
    """
    (rows, variables), coupling = parts.forward.shape, (parts.coupling + parts.coupling.T) / 2
    damping = parts.damping[:rows]
    series = parts.series[:rows] - damping * np.maximum(parts.lag * damping / parts.inductors[:rows] - 1, 0.0)
    pairs = sparse.triu(coupling, 1, format="coo")
    first = np.concatenate([pairs.row, parts.forward.indices])
    second = np.concatenate([pairs.col, variables + row_numbers(parts.forward)])
    values = np.concatenate([pairs.data, (parts.forward.data - parts.backward.data) / 2])
    diagonal = np.concatenate([parts.shunt + coupling.diagonal(), series])
    return bool((diagonal > 0).all()) and is_positive_definite(first, second, values, diagonal)


def stable_at(network: Network, sources: Sources, reading: Reading) -> bool:
    """Test the eigenvalues of the network linearised at a reading. One too large to test counts as unstable."""
    from voltbound.analog.ode.dynamics import Dynamics

    dynamics = Dynamics(network, sources)
    jacobian = dynamics.jacobian(0.0, dynamics.at_rest(reading))
    jacobian.data[np.abs(jacobian.data) < _NEGLIGIBLE_ENTRY] = 0.0
    jacobian.eliminate_zeros()
    # Each strongly connected part has eigenvalues of its own, and a port whose diodes are off is one by itself.
    _, part = connected_components(jacobian, connection="strong")
    sizes = np.bincount(part)
    if sizes.max() > _LARGEST_EXAMINED:
        return False
    blocks = (jacobian[part == k][:, part == k].toarray() for k in np.flatnonzero(sizes > 1))
    return bool(jacobian.diagonal()[sizes[part] == 1].max(initial=0) <= 0) and all(map(_decays, blocks))


def _decays(block: Floats) -> bool:
    checkpoint()
    return bool(np.linalg.eigvals(block).real.max() <= _GROWTH_TOLERANCE)
