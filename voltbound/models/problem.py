"""The public model type."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from voltbound.digital.model.expression import Constraint, Operand, Variable
from voltbound.digital.model.tree_model import AnyModel
from voltbound.models.from_arrays import collect_arrays
from voltbound.models.from_expressions import collect_expressions


class Problem:
    """An objective and constraints, with each variable in a union of intervals and points.

    Give `minimize` or `maximize`, and `constraints` as a list or by name. `variables` fixes the order of the
    variables and may add some that appear nowhere else; the default is the order in which they were made.
    """

    _model: AnyModel

    def __init__(
        self,
        *,
        minimize: Operand | None = None,
        maximize: Operand | None = None,
        constraints: Mapping[str, Constraint] | Iterable[Constraint] = (),
        variables: Iterable[Variable] = (),
    ) -> None:
        self._model = collect_expressions(minimize, maximize, constraints, variables).model()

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
        builder = collect_arrays(c, A, Q, limits, integer, values or {}, constant, maximize, names, row_names)
        problem = cls.__new__(cls)
        problem._model = builder.model()
        return problem

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, in the model's order."""
        return self._model.names

    @property
    def row_names(self) -> tuple[str, ...]:
        """The names of the constraints, in the model's order."""
        return self._model.row_names

    @property
    def maximize(self) -> bool:
        """Whether the objective is maximised."""
        return self._model.maximize

    def __repr__(self) -> str:
        return f"<Problem: {self._model}>"


def model_of(problem: Problem) -> AnyModel:
    """The internal model behind a problem. Outside this folder nothing else reaches into a `Problem`."""
    return problem._model


def problem_of(model: AnyModel, kind: type[Problem] = Problem) -> Problem:
    """A problem of the given class around a model that is already built."""
    problem = kind.__new__(kind)
    problem._model = model
    return problem
