"""The paper's two reductions. Both leave a Leontief problem."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, Mask, Matrix, as_csr
from voltbound.digital.methods.leontief.economy import Economy


def redundant_limits(economy: Economy) -> tuple[Mask, Mask]:
    """The rows that their caps imply, and among the others the caps that their rows imply."""
    with np.errstate(invalid="ignore"):
        idle_row = economy.high <= economy.b + economy.matrix @ economy.low
        # Every cap is dropped on the word of the others, which is sound because the economy is productive.
        idle_cap = economy.high >= economy.b + economy.matrix @ economy.high
    return idle_row, idle_cap & ~idle_row


@dataclass(frozen=True)
class SectorReduction:
    """The sectors that are gone have x = offset + sources x, where only kept ones are sources."""

    before: Economy
    after: Economy
    kept: Mask
    by_row: Mask  # gone because its row is tight, and not its cap
    offset: Floats
    sources: Matrix
    scale: Floats  # of the kept rows

    def restored(self, x: Floats, prices: Floats) -> tuple[Floats, Floats]:
        whole, all_prices = np.zeros((2, len(self.kept)))
        all_prices[self.kept] = prices * self.scale
        all_prices[self.by_row] = (self.before.c + all_prices @ self.before.matrix)[self.by_row]
        whole[self.kept], whole[~self.kept] = x, self.offset + self.sources @ x
        return whole, all_prices


def reduce(economy: Economy) -> SectorReduction | None:
    """More of a sector with c >= 0 harms nothing, so its one limit is tight. It goes if that adds no nonzeros."""
    matrix, (idle_row, idle_cap) = economy.matrix, redundant_limits(economy)
    inputs, users = np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=len(economy.c))
    by_row = idle_cap & (economy.c >= 0) & (inputs * users <= inputs + users)
    by_row &= np.isinf(economy.low) | (economy.low <= economy.b + matrix @ economy.low)
    gone = idle_row & (economy.c >= 0) & (economy.low <= economy.high)
    by_row &= matrix @ (by_row | gone) == 0
    gone |= by_row
    if gone.all():  # the last sector is left to a local problem
        gone[-1] = by_row[-1] = False
    if not gone.any():
        return None
    kept, part = ~gone, matrix[~gone]
    offset = np.where(by_row, economy.b, economy.high)[gone]
    sources = as_csr(sparse.diags_array(1.0 * by_row[gone]) @ matrix[gone][:, kept])
    merged = part[:, kept] + part[:, gone] @ sources
    scale = 1 / (1 - merged.diagonal())
    after = Economy(
        as_csr(sparse.diags_array(scale) @ (merged - sparse.diags_array(merged.diagonal()))),
        scale * (economy.b[kept] + part[:, gone] @ offset),
        economy.c[kept] + economy.c[gone] @ sources,
        economy.low[kept],
        economy.high[kept],
        economy.witness[kept],
    )
    return SectorReduction(economy, after, kept, by_row, offset, sources, scale)
