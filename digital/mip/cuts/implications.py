"""Clique cuts and implied bound cuts from probing binary variables, after Savelsbergh (1994)."""

import numpy as np

from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.mip.cuts.workspace import TERM, CutPool, SeparationData, add, note, sort_by, submit
from voltbound.numerics.arrays import Floats, Indices, Mask
from voltbound.numerics.checkpoints import checkpoint
from voltbound.numerics.kernels import kernel

_MOST_PROBES = 150  # binaries in a round, the most fractional first; each costs two propagations
_PROBED_ENTRIES = 2e7  # caps the memory of stored probes, as literals times variables
_LEAST_FRACTIONALITY = 1e-4  # a binary nearer to 0 or 1 is not worth probing
_LEAST_BOUND_VIOLATION = 1e-4  # an implied bound that is violated by less is too weak to submit
_LEAST_CLIQUE_ACTIVITY = 1.001  # the literals of a clique must sum to clearly more than its limit of 1


class Implications:
    """Separates clique and implied bound cuts, and keeps the results of probing between rounds.

    Each binary is probed once, when it is first fractional. A *literal* is a binary taking one of its two values.
    """

    def __init__(self, propagator: Propagator, lower: Floats, upper: Floats) -> None:
        self._rows = rows = len(propagator.pending)
        self._propagator, self._bounds = propagator, (lower.copy(), upper.copy())
        self._binary = propagator.table.integer & (lower[rows:] == 0) & (upper[rows:] == 1)
        self._implied: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    def separate(self, data: SeparationData, pool: CutPool) -> None:
        first = len(data.lower) - len(self._binary)
        fractionality = np.where(self._binary, np.minimum(data.value[first:], 1 - data.value[first:]), 0.0)
        chosen = np.argsort(-fractionality, kind="stable")[
            : min(_MOST_PROBES, int((fractionality > _LEAST_FRACTIONALITY).sum()))
        ]
        literals = [(j, value) for j in chosen.tolist() for value in (0, 1) if self._probe(j, value)]
        if literals:
            variables, values = np.array(literals).T.copy()
            lows, highs = (np.array([self._implied[literal][side] for literal in literals]) for side in (0, 1))
            _implied_bounds(data, pool, variables, values, lows=lows, highs=highs)
            activity = np.where(values, data.value[first + variables], 1 - data.value[first + variables])
            excludes = np.where(values, highs[:, variables] < 1, lows[:, variables] > 0)
            order, members = np.empty((2, len(literals)), dtype=np.int64)
            _cliques(
                data,
                pool,
                ports=first + variables,
                values=values,
                key=-activity,
                conflict=excludes | excludes.T,
                order=order,
                members=members,
            )

    def _probe(self, j: int, value: int) -> bool:
        """Store the bounds that x_j = value implies, if memory allows. Returns whether they are stored."""
        if (j, value) not in self._implied and len(self._implied) * len(self._binary) < _PROBED_ENTRIES:
            checkpoint()
            lower, upper = self._propagator.assume(*self._bounds, j, value) or self._bounds
            self._implied[j, value] = lower[self._rows :], upper[self._rows :]
        return (j, value) in self._implied


@kernel
def _implied_bounds(
    data: SeparationData, pool: CutPool, variables: Indices, values: Indices, lows: Floats, highs: Floats
) -> None:
    """If a literal z tightens x <= u to x <= v, submit x <= u - (u - v) z. Lower bounds are treated likewise."""
    first = len(data.lower) - lows.shape[1]
    for k in range(len(variables)):
        switch = first + variables[k]
        activity = data.value[switch] if values[k] else 1 - data.value[switch]
        for j in range(lows.shape[1]):
            for sign in (1.0, -1.0):
                loose = data.upper[first + j] if sign > 0 else -data.lower[first + j]
                tightening = loose - (highs[k, j] if sign > 0 else -lows[k, j])
                if (
                    0 < tightening < np.inf
                    and j != variables[k]
                    and sign * data.value[first + j] > loose - tightening * activity + _LEAST_BOUND_VIOLATION
                ):
                    add(pool.draft, first + j, sign)
                    add(pool.draft, switch, tightening if values[k] else -tightening)
                    note(pool, TERM, variables[k], 1.0)
                    submit(data, pool, loose if values[k] else loose - tightening)


@kernel
def _cliques(
    data: SeparationData,
    pool: CutPool,
    ports: Indices,
    values: Indices,
    key: Floats,
    conflict: Mask,
    order: Indices,
    members: Indices,
) -> None:
    """Grow a clique of the conflict graph greedily from each literal, and submit that at most one of them holds.

    `key` is minus each literal's value at the point. `order` and `members` are work arrays.
    """
    sort_by(key, order, len(order))
    for seed in range(len(order)):
        members[0], size, activity = seed, 1, -key[seed]
        for k in order:
            fits = True
            for place in range(size):
                fits = fits and conflict[k, members[place]] and ports[k] != ports[members[place]]
            if fits:
                members[size], size, activity = k, size + 1, activity - key[k]
        if size > 2 and activity > _LEAST_CLIQUE_ACTIVITY:
            limit = 1.0
            for place in range(size):
                add(pool.draft, ports[members[place]], 1.0 if values[members[place]] else -1.0)
                limit -= 1 - values[members[place]]
            submit(data, pool, limit)
