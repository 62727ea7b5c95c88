"""Cut the core into one program for each period, and make nodes from those with random values put in."""

from collections.abc import Collection

import numpy as np

from voltbound.circuits.numerics.arrays import Matrix, as_csr, row_numbers
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.tree import Fan, TreeInterner, TreeNode
from voltbound.digital.tolerances import INFINITY
from voltbound.formats.mps.reader import Core, row_limits
from voltbound.formats.smps.periods import Periods
from voltbound.formats.smps.randomness import Place, Realisation


class Stages:
    def __init__(self, core: Core, periods: Periods, random: Collection[Place]) -> None:
        self._core, self.interner, program = core, TreeInterner(), core.model.program
        self._sign = -1.0 if core.model.maximize else 1.0
        needed_until = periods.of_column.copy()
        np.maximum.at(needed_until, program.matrix.indices, periods.of_row[row_numbers(program.matrix)])
        self._low, self._high = program.lower[program.rows :].copy(), program.upper[program.rows :].copy()
        for place in random:
            if place.kind == "A":
                needed_until[place.column] = max(needed_until[place.column], place.period)
            elif place.kind in ("UP", "LO", "FX"):  # as a state it must be free to take any of its values
                self._low[place.column], self._high[place.column] = -np.inf, np.inf
        self._constant_period = next((place.period for place in random if place.kind == "constant"), 0)
        self._bases: list[TreeNode] = []
        self._places: list[tuple[dict[int, int], dict[int, int]]] = []  # of the core's rows and columns in each
        self._matrices: dict[tuple[tuple[Place, float], ...], Matrix] = {}
        for period in range(len(periods.names)):
            state = np.flatnonzero((periods.of_column < period) & (needed_until >= period)).tolist()
            own, rows = (np.flatnonzero(of == period).tolist() for of in (periods.of_column, periods.of_row))
            self._add_stage(rows, state, own)

    def _add_stage(self, rows: list[int], state: list[int], own: list[int]) -> None:
        model, program = self._core.model, self._core.model.program
        limits = (
            np.concatenate([side[rows], outer[state], side[program.rows :][own]])
            for side, outer in ((program.lower, self._low), (program.upper, self._high))
        )
        self._bases.append(
            TreeNode(
                self.interner.matrix(as_csr(program.matrix[rows][:, state + own])),
                np.array([self._places[-1][1][j] for j in state], dtype=np.int64),
                np.concatenate([np.zeros(len(state)), program.cost[own]]),
                program.constant if len(self._bases) == self._constant_period else 0.0,
                next(limits),
                next(limits),
                tuple((k, model.domains[j]) for k, j in enumerate(own) if model.table.discrete[j]),
                None,
            )
        )
        self._places.append(({i: k for k, i in enumerate(rows)}, {j: k for k, j in enumerate(state + own)}))

    def size(self, period: int) -> int:
        return len(self._bases[period].lower)

    def node(self, period: int, values: Realisation, fan: Fan | None) -> TreeNode:
        """All the values are of this period."""
        base, (rows, columns), core = self._bases[period], self._places[period], self._core
        cost, lower, upper, constant = base.cost.copy(), base.lower.copy(), base.upper.copy(), base.constant
        domains, state = dict(base.domains), len(base.inherited)
        for place, value in values.items():
            if place.kind in ("RHS", "RANGES"):
                name = core.model.row_names[place.row]
                side, spread = (
                    values.get(place._replace(kind=kind), core.row_values[kind].get(name)) for kind in ("RHS", "RANGES")
                )
                lower[rows[place.row]], upper[rows[place.row]] = row_limits(core.kinds[name], side or 0.0, spread)
            elif place.kind == "cost":
                cost[columns[place.column]] = self._sign * value
            elif place.kind == "constant":
                constant = -self._sign * value
            elif place.kind != "A":
                port = base.rows + columns[place.column]
                lower[port], upper[port] = (
                    lower[port] if place.kind == "UP" else value,
                    upper[port] if place.kind == "LO" else value,
                )
                if (own := columns[place.column] - state) in domains:
                    domains[own] = Domain.of(lower[port], upper[port], integer=True)
        lower[lower <= -INFINITY], upper[upper >= INFINITY] = -np.inf, np.inf
        matrix = self._matrix(period, values)
        return self.interner.node(
            TreeNode(matrix, base.inherited, cost, constant, lower, upper, tuple(domains.items()), fan)
        )

    def _matrix(self, period: int, values: Realisation) -> Matrix:
        key, base = tuple(sorted(item for item in values.items() if item[0].kind == "A")), self._bases[period].matrix
        if key and key not in self._matrices:
            (rows, columns), changed = self._places[period], base.todok()
            for place, value in key:
                changed[rows[place.row], columns[place.column]] = value
            self._matrices[key] = self.interner.matrix(as_csr(changed))
        return self._matrices[key] if key else base
