"""The one model type."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from circuits.bends import OBJECTIVE
from digital.errors import InputError
from digital.model.builder import Builder
from digital.model.domain import Domain
from digital.model.domain_table import tabulate
from digital.model.expression import Constraint, Operand, Variable
from digital.model.from_arrays import collect_arrays
from digital.model.from_expressions import collect_expressions


class Problem:
    """An objective and constraints, with each variable in a union of intervals and points.

    Give `minimize` or `maximize`, and `constraints` as a list or by name. `variables` fixes the order of the
    variables and may add some that appear nowhere else; the default is the order in which they were made.
    """

    _other_paths: tuple[str, ...] = ()  # further files that it was read from
    _preferred_method: str | None = None

    def __init__(
        self,
        *,
        minimize: Operand | None = None,
        maximize: Operand | None = None,
        constraints: Mapping[str, Constraint] | Iterable[Constraint] = (),
        variables: Iterable[Variable] = (),
    ) -> None:
        self._adopt(collect_expressions(minimize, maximize, constraints, variables))

    @classmethod
    def from_arrays(
        cls,
        c: Any,
        A: Any = None,
        row_lower: Any = None,
        row_upper: Any = None,
        *,
        Q: Any = None,
        lower: Any = None,
        upper: Any = None,
        integer: Any = False,
        values: Mapping[int, Iterable[Any]] | None = None,
        constant: float = 0.0,
        maximize: bool = False,
        names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> Self:
        """Optimise constant + c'x + x'Qx/2 subject to row_lower <= Ax <= row_upper and lower <= x <= upper.

        A and Q are dense or SciPy sparse, and Q is symmetric. A limit is a number or an array; a missing one means
        no limit, for variables too. `values` maps a column to its union of points and intervals.
        """
        limits = row_lower, row_upper, lower, upper
        return cls._built(collect_arrays(c, A, Q, limits, integer, values or {}, constant, maximize, names, row_names))

    @classmethod
    def _built(cls, builder: Builder, path: str | None = None, objective_line: int | None = None) -> Self:
        problem = cls.__new__(cls)
        problem._adopt(builder, path, objective_line)
        return problem

    def _adopt(self, builder: Builder, path: str | None = None, objective_line: int | None = None) -> None:
        self.names = tuple(builder.columns)
        self.row_names = tuple(builder.rows)
        self.maximize = builder.maximize
        # The underscored members are shared within the project, and are no part of the public interface.
        self._program = builder.program()
        self._domains: Sequence[Domain] = tuple(builder.domains)
        self._table = tabulate(builder.domains)
        self._nonlinear = builder.nonlinear()
        self._path, self._objective_line, self._line_of_row = path, objective_line, builder.line_of_row

    def _error(self, cause: str, row: int = OBJECTIVE) -> InputError:
        if row == OBJECTIVE:
            return InputError(cause, self._path, self._objective_line)
        name = self.row_names[row]
        return InputError(
            f"constraint {name!r}: {cause}", self._path, self._line_of_row(name) if self._line_of_row else None
        )

    def __repr__(self) -> str:
        discrete = self._table.discrete.sum()
        kind = "nonlinear" if OBJECTIVE in self._nonlinear else "quadratic" if self._program.quadratic.nnz else "linear"
        return (
            f"<Problem: {'maximize' if self.maximize else 'minimize'} a {kind} objective of {len(self.names)} "
            f"variables ({discrete} discrete) under {len(self.row_names)} constraints>"
        )
