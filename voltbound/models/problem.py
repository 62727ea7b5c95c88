"""The public `Problem` class, which wraps the internal model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from voltbound.digital.model.expression import Operand, Variable
from voltbound.digital.model.tree_model import AnyModel
from voltbound.models.arrays import Array
from voltbound.models.from_arrays import collect_arrays
from voltbound.models.from_expressions import Constraints, collect_expressions
from voltbound.models.to_arrays import arrays_of


class Problem:
    """An optimisation problem: an objective and constraints, with each variable in a union of intervals and points.

    State it with expressions as below, with `Problem.from_arrays`, or in a file for `voltbound.read`.

    Args:
        minimize: The objective to minimise, an expression or a number.
        maximize: The objective to maximise. Give exactly one of the two.
        constraints: Comparisons of expressions, as a mapping by name or as an iterable. Unnamed ones are called r1,
            r2, and so on. The entries of an array of comparisons get their index as well, as in `r1[0]`.
        variables: Variables that come first, in this order, even if they appear nowhere else. The others follow in
            the order in which they were created.
        lazy: Constraints that are seldom active, in the same form. They are enforced like the others.
        cuts: Constraints that cut off no integer point, and tighten the relaxation. They are enforced likewise.

    Raises:
        InputError: If there is not exactly one objective, the objective or a constraint is invalid, or two variables
            have the same name.
    """

    _model: AnyModel

    def __init__(
        self,
        *,
        minimize: Operand | None = None,
        maximize: Operand | None = None,
        constraints: Constraints = (),
        variables: Iterable[Variable | Array] = (),
        lazy: Constraints = (),
        cuts: Constraints = (),
    ) -> None:
        self._model = collect_expressions(minimize, maximize, constraints, variables, lazy=lazy, cut=cuts).model()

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

        A limit or a bound is one number for all, or an array in which an infinite entry means none.

        Args:
            c: The linear cost of each variable.
            A: The constraint matrix, dense or SciPy sparse. None means no constraints.
            row_lower: The lower limits of the rows. None means no limits.
            row_upper: The upper limits of the rows. If A has rows, give this, `row_lower` or both.
            Q: The symmetric matrix of the quadratic term, with both triangles, dense or SciPy sparse.
            lower: The lower bounds of the variables. None means minus infinity, not 0.
            upper: The upper bounds of the variables. None means infinity.
            integer: Whether the variables are integers, as one flag for all or one for each.
            values: For a column index, the points and (low, high) intervals in which that variable must lie, as well
                as within its bounds.
            constant: The constant term of the objective.
            maximize: Whether to maximise, and not minimise.
            names: The names of the variables. The default is x0, x1, and so on.
            row_names: The names of the constraints. The default is r0, r1, and so on.

        Returns:
            The problem.

        Raises:
            InputError: If shapes do not match, an entry is NaN, a coefficient is infinite, Q is not symmetric, or a
                name is repeated.
        """
        builder = collect_arrays(
            c,
            A,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            maximize=maximize,
            q=Q,
            integer=integer,
            values=values,
            constant=constant,
            names=names,
            row_names=row_names,
        )
        problem = cls.__new__(cls)
        problem._model = builder.model()
        return problem

    def to_arrays(self) -> dict[str, Any]:
        """Give the matrices and vectors back, so that `Problem.from_arrays(**arrays)` states the same problem.

        Returns:
            Copies of the arguments of `from_arrays`, by name. `A` and `Q` are SciPy's sparse arrays, and `Q` is None
                for a linear objective. A tree gives its deterministic equivalent.

        Raises:
            InputError: If a row is not linear, or the objective is not linear or quadratic.
        """
        return arrays_of(self._model.equivalent())

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, in the model's order. For an SMPS model, those of the first period."""
        return self._model.names

    @property
    def row_names(self) -> tuple[str, ...]:
        """The names of the constraints, in the model's order. For a tree or an SMPS model, those of the root."""
        return self._model.row_names

    @property
    def maximize(self) -> bool:
        """Whether the objective is maximised."""
        return self._model.maximize

    def __repr__(self) -> str:
        return f"<Problem: {self._model}>"


def model_of(problem: Problem) -> AnyModel:
    """Return a problem's internal model. Code outside this folder reaches it only through this function."""
    return problem._model


def problem_of(model: AnyModel, kind: type[Problem] = Problem) -> Problem:
    """Wrap a finished model in a problem of the given class."""
    problem = kind.__new__(kind)
    problem._model = model
    return problem
