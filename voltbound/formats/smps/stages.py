"""Split the core into one linear program for each period, and make tree nodes by substituting random values."""

from collections.abc import Collection
from functools import cache

import numpy as np

from voltbound.digital.model.domain import Domain, Piece, as_limit, uncrossed
from voltbound.digital.model.tree import Fan, TreeInterner, TreeNode
from voltbound.formats.mps.rows import Core, row_limits
from voltbound.formats.smps.periods import Periods
from voltbound.formats.smps.randomness import BOUND_TYPES, Location, Realisation
from voltbound.numerics.arrays import Matrix, as_csr, row_numbers


class Stages:
    """The linear program of each period, with the core's values.

    A period's variables are its state (columns of earlier periods that it or a later period uses) and then its own.
    """

    def __init__(self, core: Core, periods: Periods, random: Collection[Location]) -> None:
        self._core, self.interner, program = core, TreeInterner(), core.model.program
        self._sign = -1.0 if core.model.maximize else 1.0
        needed_until = periods.of_column.copy()
        np.maximum.at(needed_until, program.matrix.indices, periods.of_row[row_numbers(program.matrix)])
        self._as_limit = cache(as_limit)  # one warning for a value, however many nodes hold it
        self._lower, self._upper = program.lower[program.rows :].copy(), program.upper[program.rows :].copy()
        self._state_lower, self._state_upper = self._lower.copy(), self._upper.copy()
        for location in random:
            if location.kind == "A":
                needed_until[location.column] = max(needed_until[location.column], location.period)
            elif location.kind in BOUND_TYPES:
                j = location.column
                self._state_lower[j], self._state_upper[j] = -np.inf, np.inf  # as a state, it may take any value
                if not core.model.domains[j].pieces:  # the model keeps no bounds that cross, yet an outcome uses one
                    self._lower[j], self._upper[j] = map(self._as_limit, core.columns[j].limits)
        self._constant_period = next((location.period for location in random if location.kind == "constant"), 0)
        self._bases: list[TreeNode] = []
        # For each period, the index in its program of each row and column of the core.
        self._rows: list[dict[int, int]] = []
        self._columns: list[dict[int, int]] = []
        self._matrices: dict[tuple[tuple[Location, float], ...], Matrix] = {}
        for period in range(len(periods.names)):
            state = np.flatnonzero((periods.of_column < period) & (needed_until >= period)).tolist()
            own, rows = (np.flatnonzero(of == period).tolist() for of in (periods.of_column, periods.of_row))
            self._add_stage(rows, state, own)

    def _add_stage(self, rows: list[int], state: list[int], own: list[int]) -> None:
        model, program = self._core.model, self._core.model.program
        lower, upper = (
            np.concatenate([side[rows], state_side[state], own_side[own]])
            for side, state_side, own_side in (
                (program.lower, self._state_lower, self._lower),
                (program.upper, self._state_upper, self._upper),
            )
        )
        self._bases.append(
            TreeNode(
                matrix=self.interner.matrix(as_csr(program.matrix[rows][:, state + own])),
                inherited=np.array([self._columns[-1][j] for j in state], dtype=np.int64),
                cost=np.concatenate([np.zeros(len(state)), program.cost[own]]),
                constant=program.constant if len(self._bases) == self._constant_period else 0.0,
                lower=lower,
                upper=upper,
                domains=tuple((k, model.domains[j]) for k, j in enumerate(own) if model.table.discrete[j]),
                fan=None,
            )
        )
        self._rows.append({i: k for k, i in enumerate(rows)})
        self._columns.append({j: k for k, j in enumerate(state + own)})

    def size(self, period: int) -> int:
        """The number of rows and variables in a period's program."""
        return len(self._bases[period].lower)

    def node(self, period: int, values: Realisation, fan: Fan | None) -> TreeNode:
        """Return the period's program with `values`, which all belong to it, substituted, and `fan` as its children."""
        base, rows, columns, core = self._bases[period], self._rows[period], self._columns[period], self._core
        cost, lower, upper, constant = base.cost.copy(), base.lower.copy(), base.upper.copy(), base.constant
        domains, state = dict(base.domains), len(base.inherited)
        changed: set[int] = set()  # the rows and variables with a random limit
        for location, value in values.items():
            if location.kind in ("RHS", "RANGES"):
                name = core.model.row_names[location.row]
                rhs, range_value = (
                    values.get(location._replace(kind=kind), core.row_values[kind].get(name))
                    for kind in ("RHS", "RANGES")
                )
                lower[rows[location.row]], upper[rows[location.row]] = row_limits(
                    core.kinds[name], rhs or 0.0, range_value
                )
                changed.add(rows[location.row])
            elif location.kind == "cost":
                cost[columns[location.column]] = self._sign * value
            elif location.kind == "constant":
                constant = -self._sign * value
            elif location.kind != "A":
                port = base.rows + columns[location.column]
                lower[port], upper[port] = (
                    lower[port] if location.kind == "UP" else value,
                    upper[port] if location.kind == "LO" else value,
                )
                changed.add(port)
        for port in changed:  # only now, since both sides may be random
            lower[port], upper[port] = self._limits(lower[port], upper[port])
            if (own := port - base.rows - state) in domains:
                domains[own] = Domain.of(lower[port], upper[port], integer=True)
        matrix = self._matrix(period, values)
        return self.interner.node(
            TreeNode(
                matrix=matrix,
                inherited=base.inherited,
                cost=cost,
                constant=constant,
                lower=lower,
                upper=upper,
                domains=tuple(domains.items()),
                fan=fan,
            )
        )

    def _limits(self, lower: float, upper: float) -> Piece:
        """Treat random limits as a model treats its own."""
        lower, upper = uncrossed(self._as_limit(lower), self._as_limit(upper))
        return Domain(()).hull if lower == np.inf or upper == -np.inf else (lower, upper)

    def _matrix(self, period: int, values: Realisation) -> Matrix:
        key, base = tuple(sorted(item for item in values.items() if item[0].kind == "A")), self._bases[period].matrix
        if key and key not in self._matrices:
            rows, columns, changed = self._rows[period], self._columns[period], base.todok()
            for location, value in key:
                changed[rows[location.row], columns[location.column]] = value
            self._matrices[key] = self.interner.matrix(as_csr(changed))
        return self._matrices[key] if key else base
