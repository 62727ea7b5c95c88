"""Cuts from what fixing a binary variable implies: cliques of conflicting values, and implied bounds."""

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask
from voltbound.circuits.numerics.kernels import kernel
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.mip.cuts.workspace import CutPool, SeparationData, add, sort_by, submit

_MOST_PROBES = 150
_PROBED_ENTRIES = 2e7


class Implications:
    """Each binary is probed once, when it is first fractional. A *literal* is a binary taking one of its values."""

    def __init__(self, propagator: Propagator, lower: Floats, upper: Floats) -> None:
        self._rows = rows = len(propagator.pending)
        self._propagator, self._limits = propagator, (lower.copy(), upper.copy())
        self._binary = propagator.table.integer & (lower[rows:] == 0) & (upper[rows:] == 1)
        self._implied: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    def separate(self, data: SeparationData, pool: CutPool) -> None:
        first = len(data.lower) - len(self._binary)
        doubt = np.where(self._binary, np.minimum(data.value[first:], 1 - data.value[first:]), 0.0)
        chosen = np.argsort(-doubt, kind="stable")[: min(_MOST_PROBES, int((doubt > 1e-4).sum()))]
        literals = [(j, value) for j in chosen.tolist() for value in (0, 1) if self._probe(j, value)]
        if literals:
            variables, values = np.array(literals).T.copy()
            lows, highs = (np.array([self._implied[literal][side] for literal in literals]) for side in (0, 1))
            _implied_bounds(data, pool, variables, values, lows, highs)
            truth = np.where(values, data.value[first + variables], 1 - data.value[first + variables])
            excludes = np.where(values, highs[:, variables] < 1, lows[:, variables] > 0)
            order, members = np.empty((2, len(literals)), dtype=np.int64)
            _cliques(data, pool, first + variables, values, -truth, excludes | excludes.T, order, members)

    def _probe(self, j: int, value: int) -> bool:
        if (j, value) not in self._implied and len(self._implied) * len(self._binary) < _PROBED_ENTRIES:
            lower, upper = self._propagator.assume(*self._limits, j, value) or self._limits
            self._implied[j, value] = lower[self._rows :], upper[self._rows :]
        return (j, value) in self._implied


@kernel
def _implied_bounds(
    data: SeparationData, pool: CutPool, variables: Indices, values: Indices, lows: Floats, highs: Floats
) -> None:
    """A bound that tightens while a literal holds slides between its two values as the literal does."""
    first = len(data.lower) - lows.shape[1]
    for k in range(len(variables)):
        switch = first + variables[k]
        truth = data.value[switch] if values[k] else 1 - data.value[switch]
        for j in range(lows.shape[1]):
            for sign in (1.0, -1.0):
                loose = data.upper[first + j] if sign > 0 else -data.lower[first + j]
                gain = loose - (highs[k, j] if sign > 0 else -lows[k, j])
                if (
                    0 < gain < np.inf
                    and j != variables[k]
                    and sign * data.value[first + j] > loose - gain * truth + 1e-4
                ):
                    add(pool.draft, first + j, sign)
                    add(pool.draft, switch, gain if values[k] else -gain)
                    submit(data, pool, loose if values[k] else loose - gain)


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
    """Of literals that exclude each other, at most one holds. Grow such a set from each, truest first."""
    sort_by(key, order, len(order))
    for seed in range(len(order)):
        members[0], size, truth = seed, 1, -key[seed]
        for k in order:
            fits = True
            for place in range(size):
                fits = fits and conflict[k, members[place]] and ports[k] != ports[members[place]]
            if fits:
                members[size], size, truth = k, size + 1, truth - key[k]
        if size > 2 and truth > 1.001:
            limit = 1.0
            for place in range(size):
                add(pool.draft, ports[members[place]], 1.0 if values[members[place]] else -1.0)
                limit -= 1 - values[members[place]]
            submit(data, pool, limit)
