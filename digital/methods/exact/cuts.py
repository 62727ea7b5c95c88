"""Derive cutting planes exactly. Each is proven on both sides of the split that its family has noted."""

import math

import numpy as np
from gmpy2 import mpq

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.methods.branch.relaxer import Relaxer
from voltbound.digital.methods.exact.derivations import Derivations, Fact, Row, combined
from voltbound.digital.mip.cuts.separator import Separator
from voltbound.digital.mip.cuts.workspace import DIVISOR, DOWN, LIMIT, TERM, UP, WEIGHT
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.rational import Terms
from voltbound.numerics.arrays import Floats, Matrix
from voltbound.numerics.checkpoints import checkpoint

_GRID = 2**40  # a cut's coefficients are multiples of 1 over this; its largest is 1
_LEAST_VIOLATION = 1e-6  # of the cut as it is proven, which may be weaker than the one that was found


class ProvingSeparator(Separator):
    """Returns only the cuts that it has derived."""

    def __init__(self, relaxer: Relaxer, derivations: Derivations, lower: Floats, upper: Floats) -> None:
        super().__init__(relaxer.program, relaxer.propagator, lower, upper, splits_only=True)
        self._derivations, self._box, self._derived = derivations, (lower, upper), dict[tuple[float, ...], Row]()

    def rows_of(self, program: ConvexProgram) -> list[Row]:
        """The exact rows of a program that has the model's own, and then some of the cuts."""
        start, columns, values = program.by_rows
        spans = ((i, slice(start[i], start[i + 1])) for i in range(self.rows, program.rows))
        keys = ((program.upper[i], *columns[span].tolist(), *values[span].tolist()) for i, span in spans)
        return self._derivations.rows + [self._derived[key] for key in keys]

    def cuts(self, program: ConvexProgram, x: Floats) -> tuple[Matrix, Floats]:
        found, rows, entries, limits = super().cuts(program, x)[0], self.rows_of(program), Entries(), list[float]()
        for k, notes in enumerate(self.notes):
            checkpoint()
            span = slice(*found.indptr[k : k + 2])
            terms = {
                j: mpq(round(a * _GRID), _GRID)
                for j, a in zip(found.indices[span].tolist(), found.data[span].tolist(), strict=True)
            }
            if (row := self._derive(terms, notes, rows)) and (fact := row.sides[1]):
                columns = sorted(row.terms)
                values, limit = [float(row.terms[j]) for j in columns], float(fact.limit)
                if values @ x[columns] > limit + _LEAST_VIOLATION:
                    self._derived[limit, *columns, *values] = row
                    entries.extend([len(limits)] * len(columns), columns, values)
                    limits.append(limit)
        return entries.matrix(len(limits), program.variables), np.array(limits)

    def _derive(self, terms: Terms, notes: Floats, rows: list[Row]) -> Row | None:
        derivations = self._derivations
        noted: list[dict[int, float]] = [{} for _ in range(DIVISOR + 1)]
        for part, index, value in notes.tolist():
            noted[int(part)][int(index)] = noted[int(part)].get(int(index), 0.0) + value
        split, limit = {j: mpq(a) for j, a in noted[TERM].items() if a}, round(noted[LIMIT].get(0, 0))
        if not split:
            return None
        divisor, place, cases = noted[DIVISOR][0], derivations.place, list[tuple[Fact, Fact]]()
        weights = [[(rows[i], mpq(y / divisor)) for i, y in noted[part].items()] for part in (DOWN, UP)]
        shares = mpq(noted[WEIGHT].get(0, 0) / divisor), -mpq(noted[WEIGHT].get(1, 0) / divisor)
        sums = [
            combined({j: share * a for j, a in split.items()}, own).rest
            for share, own in zip(shares, weights, strict=True)
        ]
        if not (terms := self._safe(terms, sums) if noted[WEIGHT] else terms):
            return None
        for side, own, share in zip((1, 0), weights, shares, strict=True):
            assumption = derivations.assume(split, side, limit + 1 - side, 0)
            fact = None if noted[WEIGHT] else self._probed(min(split), side)
            own.append((Row(split, (assumption, assumption)), share))
            if not fact and (found := derivations.completed(combined({j: -a for j, a in terms.items()}, own))):
                fact = derivations.state(terms, 1, found.parts, found.limit)
            derivations.undo(place)
            if not fact:
                return None
            cases.append((fact, assumption))
        joined = derivations.join(terms, 1, cases)
        return None if joined.absurd else Row(terms, (None, joined))

    def _safe(self, terms: Terms, sums: list[Terms]) -> Terms:
        """Move the coefficient of a variable with one bound, so that this bound covers what each side leaves of it."""
        for j in {*terms, *sums[0], *sums[1]}:
            ends = [own.get(j, 0) * _GRID for own in sums]
            if not self._derivations.has_bound(j, 1):
                terms[j] = min(terms.get(j, 0), mpq(math.floor(min(ends)), _GRID))
            elif not self._derivations.has_bound(j, 0):
                terms[j] = max(terms.get(j, 0), mpq(math.ceil(max(ends)), _GRID))
        return {j: a for j, a in terms.items() if a}

    def _probed(self, j: int, side: int) -> Fact | None:
        """Propagate one value of a binary variable. Returns the contradiction, if there is one."""
        lower, upper = (own.copy() for own in self._box)
        lower[self.rows + j] = upper[self.rows + j] = 1 - side
        return self._derivations.propagate(lower, upper, j)
