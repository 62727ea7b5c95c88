"""Hamidov's presolve: drop redundant rows and caps, and substitute out sectors. The result is again an economy."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from voltbound.digital.methods.leontief.economy import Economy
from voltbound.numerics.arrays import Floats, Mask, Matrix, as_csr


def redundant_constraints(economy: Economy) -> tuple[Mask, Mask]:
    """The rows that their caps imply, and among the others the caps that their rows imply."""
    with np.errstate(invalid="ignore"):
        redundant_row = economy.high <= economy.b + economy.matrix @ economy.low
        # Each cap is tested assuming all the others. Dropping them together is valid because the economy is productive.
        redundant_cap = economy.high >= economy.b + economy.matrix @ economy.high
    return redundant_row, redundant_cap & ~redundant_row


@dataclass(frozen=True)
class SectorReduction:
    """One round of substitution. The outputs of the removed sectors are `offset + sources @ x`, for the kept x."""

    before: Economy
    after: Economy
    kept: Mask
    by_row: Mask  # removed because its row is tight, and not its cap
    offset: Floats
    sources: Matrix
    scale: Floats  # of the kept rows

    def restored(self, x: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """Map a point and prices of the reduced economy back to the one before."""
        whole, all_prices = np.zeros((2, len(self.kept)))
        all_prices[self.kept] = prices * self.scale
        all_prices[self.by_row] = (self.before.c + all_prices @ self.before.matrix)[self.by_row]
        whole[self.kept], whole[~self.kept] = x, self.offset + self.sources @ x
        return whole, all_prices


def reduce(economy: Economy) -> SectorReduction | None:
    """Substitute out the sectors with c >= 0 and one upper constraint, unless that adds nonzeros.

    More output of such a sector harms nothing, so that constraint is tight in some optimum.
    """
    matrix, (redundant_row, redundant_cap) = economy.matrix, redundant_constraints(economy)
    inputs, users = np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=len(economy.c))
    by_row = redundant_cap & (economy.c >= 0) & (inputs * users <= inputs + users)
    by_row &= np.isinf(economy.low) | (economy.low <= economy.b + matrix @ economy.low)
    removed = redundant_row & (economy.c >= 0) & (economy.low <= economy.high)
    by_row &= matrix @ (by_row | removed) == 0
    removed |= by_row
    if removed.all():  # the last sector is left to a local problem
        removed[-1] = by_row[-1] = False
    if not removed.any():
        return None
    kept, part = ~removed, matrix[~removed]
    offset = np.where(by_row, economy.b, economy.high)[removed]
    sources = as_csr(sparse.diags_array(1.0 * by_row[removed]) @ matrix[removed][:, kept])
    merged = part[:, kept] + part[:, removed] @ sources
    scale = 1 / (1 - merged.diagonal())
    after = Economy(
        matrix=as_csr(sparse.diags_array(scale) @ (merged - sparse.diags_array(merged.diagonal()))),
        b=scale * (economy.b[kept] + part[:, removed] @ offset),
        c=economy.c[kept] + economy.c[removed] @ sources,
        low=economy.low[kept],
        high=economy.high[kept],
        witness=economy.witness[kept],
    )
    return SectorReduction(
        before=economy, after=after, kept=kept, by_row=by_row, offset=offset, sources=sources, scale=scale
    )
