"""Repair multipliers whose reduced costs point, by rounding error or noise, toward bounds that do not exist.

They are shifted toward a point deep inside the dual feasible set, which the engine finds, and then projected exactly
onto the equations that every dual point must meet. After Steffy and Wolter's project-and-shift (2013).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from gmpy2 import mpq
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.methods.branch.relaxer import Relaxer
from voltbound.digital.methods.exact.derivations import Derivations, Row, combined
from voltbound.digital.methods.exact.elimination import solve_exactly
from voltbound.digital.model.rational import Terms
from voltbound.numerics.arrays import Floats, Mask, as_csr, rescaled

_GRIDS = (1e-6, 1e-16)  # multipliers are rounded to these shares of the largest; the first makes a shorter file
_ZEROS = (1e-10, 1e-7, 1e-13)  # in scaled units, a reduced cost or a multiplier below one of these may be meant as 0
_FEW_COLUMNS = 60  # so many are put exactly at 0 in less time than a shift takes
_ROUNDS = 4  # of also putting at 0 what the last projection made wrong
_SHIFTS, _LEAST_SHIFT = (2.0, 100.0, 1e4), 1e-15  # times what the errors need, and a share of the largest multiplier
_INSIDE = 0.1  # of 1, which is the depth that the engine is asked for


class Repairer:
    """Makes exact multipliers of the rows of `program`, for `cost` or, for a ray, for no cost."""

    def __init__(
        self, relaxer: Relaxer, derivations: Derivations, rows: list[Row], cost: Terms, program: ConvexProgram
    ) -> None:
        self._relaxer, self._derivations, self._rows, self._cost, self._program = (
            relaxer,
            derivations,
            rows,
            cost,
            program,
        )
        self._scaling = scaling = equilibrate(program)
        self._port, self._transposed = scaling.port[: program.rows], as_csr(program.matrix.T)
        self._limited = np.isfinite([program.lower[: program.rows], program.upper[: program.rows]])
        self._unstated = np.isinf([program.lower[program.rows :], program.upper[program.rows :]])
        self._float_cost = program.cost * bool(cost)

    def usable(self, y: Floats) -> Floats:
        """The rows' multipliers, without those of a sign that has no limit."""
        y = y[: len(self._rows)]
        return np.asarray(y * np.where(y > 0, self._limited[1], self._limited[0]))

    def slopes(self, y: Floats) -> Floats:
        return np.asarray(self._float_cost + self._transposed @ y)

    def _size(self, y: Floats) -> float:
        """The largest multiplier or cost, in scaled units."""
        return float(
            max(
                np.abs(y / self._port).max(initial=0.0),
                np.abs(self._float_cost * self._scaling.variable).max(initial=0.0),
            )
        )

    def _rounded(self, y: Floats, share: float) -> Floats:
        unit = 2.0 ** np.floor(np.log2((self._size(y) or 1.0) * share * self._port))
        return np.asarray(np.rint(y / unit) * unit)

    def candidates(self, y: Floats, open_sides: Mask, at_root: bool) -> Iterator[tuple[Floats, Terms | None]]:
        """Ever more costly attempts: multipliers as floats, and then as rationals unless the floats are exact.

        `open_sides` marks, for each side and variable, that no bound is known there.
        """
        y = self.usable(y)
        small = self._small_slopes(y, _ZEROS[0]) & (at_root | open_sides.any(axis=0))
        if at_root and small.sum() <= _FEW_COLUMNS:  # this may hit the optimum exactly
            yield from self._projected(y, _ZEROS[0], small)
        for share in _GRIDS[at_root:]:
            yield self._rounded(y, share), None
        if not at_root and small.sum() <= _FEW_COLUMNS:
            yield from self._projected(y, _ZEROS[0], small)
        if self._unstated.any():
            yield from self._shifted(y, open_sides)
            for zero in _ZEROS:
                yield from self._projected(y, zero, self._small_slopes(y, zero) & self._unstated.any(axis=0))

    def _small_slopes(self, y: Floats, zero: float) -> Mask:
        return np.asarray(np.abs(self.slopes(y)) * self._scaling.variable <= zero * self._size(y))

    def _projected(self, y: Floats, zero: float, columns: Mask) -> Iterator[tuple[Floats, Terms]]:
        """Put the reduced costs of these columns at exactly 0, by changing multipliers that have room to change."""
        y = np.where(np.abs(y) > zero * self._size(y) * self._port, y, 0.0)
        movable, wanted = (y != 0) | self._limited.all(axis=0), set(np.flatnonzero(columns).tolist())
        exact: Terms = {i: mpq(value) for i, value in enumerate(y.tolist()) if value}
        for attempt in range(_ROUNDS + 1):
            for i in [i for i, value in exact.items() if not (value and self._rows[i].sides[value > 0])]:
                movable[i] = self._limited[:, i].all()
                del exact[i]
            rest = combined(self._cost, ((self._rows[i], value) for i, value in exact.items())).rest
            wrong = {j for j, slope in rest.items() if slope and not self._derivations.has_bound(j, slope < 0)}
            if attempt and not wrong:
                y[:] = 0.0
                y[list(exact)] = list(map(float, exact.values()))
                yield y, exact
                return
            if attempt == _ROUNDS or (attempt > 1 and wrong <= wanted):
                return
            wanted |= wrong
            equations: dict[int, Terms] = {j: {} for j in wanted}
            for i in np.flatnonzero(movable).tolist():
                for j in self._rows[i].terms.keys() & wanted:
                    equations[j][i] = self._rows[i].terms[j] * self._units[i]
            if (change := solve_exactly(list(equations.values()), [-rest.get(j, mpq(0)) for j in equations])) is None:
                return
            for i, value in change.items():
                exact[i] = exact.get(i, 0) + value * self._units[i]

    @cached_property
    def _units(self) -> list[mpq]:
        return list(map(mpq, (2.0 ** np.rint(np.log2(self._port))).tolist()))

    def _shifted(self, y: Floats, open_sides: Mask) -> Iterator[tuple[Floats, Terms]]:
        if not (found := self._interior):
            return
        direction, share, depth = found
        inside, sign = depth > 0, self._unstated[1] * 1.0 - self._unstated[0]
        errors = (-sign * self.slopes(y) * self._scaling.variable)[inside] / depth[inside]
        least = errors.max(initial=0.0) + _LEAST_SHIFT * self._size(y)
        for factor in _SHIFTS:
            shifted = self.usable((y + factor * least * direction) / (1 + factor * least * share))
            yield from self._projected(shifted, 0.0, open_sides.any(axis=0) & ~inside)

    @cached_property
    def _interior(self) -> tuple[Floats, float, Floats] | None:
        """Multipliers for a share of the cost, whose reduced costs are on the safe side wherever any can be."""
        program, scaling, rows = self._program, self._scaling, self._program.rows
        columns, one_sided = self._unstated.any(axis=0), self._unstated[0] != self._unstated[1]
        sign, count = np.where(self._unstated[1], 1.0, -1.0), int(one_sided.sum())
        cost = self._float_cost * scaling.variable * scaling.cost
        matrix = sparse.hstack([rescaled(program.matrix, self._port, scaling.variable).T, as_csr(cost[:, None])])
        depths = sparse.eye_array(program.variables, format="csc")[:, one_sided]
        auxiliary = ConvexProgram(
            cost=np.append(np.zeros(rows + 1), -np.ones(count)),
            quadratic=as_csr((rows + 1 + count,) * 2),
            matrix=as_csr(as_csr(sparse.hstack([sparse.diags_array(sign) @ matrix, -depths]))[columns]),
            lower=np.concatenate(
                [np.zeros(columns.sum()), np.where(self._limited[0], -np.inf, 0.0), np.zeros(1 + count)]
            ),
            upper=np.concatenate(
                [
                    np.where(one_sided, np.inf, 0.0)[columns],
                    np.where(self._limited[1], np.inf, 0.0),
                    [np.inf if self._cost else 0.0],
                    np.ones(count),
                ]
            ),
        )
        relaxer = self._relaxer
        relaxer.engine.open(auxiliary)
        found = relaxer.engine.solve(Request(gap=0.0, absolute_gap=_INSIDE, rough=True), relaxer.clock)
        relaxer.open(relaxer.opened)
        if found.x is None:
            return None
        depth = sign * (matrix @ found.x[: rows + 1]) * one_sided
        return found.x[:rows] * self._port, found.x[rows] * scaling.cost, depth * (depth > _INSIDE)
