"""Arrays of variables and expressions, with NumPy's operators."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse

from voltbound.digital.errors import InputError
from voltbound.digital.model.evaluation import evaluate
from voltbound.digital.model.expression import Constraint, Expression, Operand, Variable
from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.numerics.arrays import Floats


def called(name: str, *operands: Any) -> Any:
    """A function of the model format, applied to expressions and numbers, or to each entry of arrays."""
    if any(isinstance(operand, Array) for operand in operands):
        return _each(partial(called, name), *operands)
    for operand in operands:
        if not isinstance(operand, Expression | Real):
            raise InputError(f"{name} takes expressions and numbers, found {operand!r}")
    return Expression(name, *(item if isinstance(item, Expression) else float(item) for item in operands))


def _compared(below: bool, above: bool, left: Operand, right: Operand) -> Constraint:
    """A number becomes the limit itself, so that an infinite one means none."""
    if isinstance(right, Expression) and not isinstance(left, Expression):
        return _compared(above, below, right, left)
    body, limit = (left - right, 0.0) if isinstance(right, Expression) else (left, float(right))
    return Constraint(body, limit if above else -math.inf, limit if below else math.inf)


_ENTRYWISE: dict[str, Callable[..., Any]] = {
    "less_equal": partial(_compared, True, False),
    "greater_equal": partial(_compared, False, True),
    "equal": partial(_compared, True, True),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "absolute": abs,
    "square": lambda x: x**2,
    "minimum": partial(called, "min"),
    "maximum": partial(called, "max"),
    **{name: partial(called, name) for name in ("sqrt", "exp", "log", "sin", "cos")},
}


class Array(NDArrayOperatorsMixin):
    """An array of variables, expressions or constraints. `voltbound.variables` makes one.

    It has NumPy's arithmetic, broadcasting and slices, and `@` with dense and SciPy sparse matrices. A comparison by
    `<=`, `>=` or `==` gives an array of constraints, which a `Problem` takes wherever it takes one constraint.

    Args:
        entries: Expressions and numbers, in nested lists or a NumPy array.

    Attributes:
        entries: The NumPy array of objects that holds them.
    """

    def __init__(self, entries: Any) -> None:
        self.entries = np.array(_unwrapped(entries), dtype=object)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(self.entries.shape)

    @property
    def T(self) -> "Array":
        """The transpose."""
        return Array(self.entries.T)

    def reshape(self, *shape: Any) -> "Array":
        """Arrange the entries anew.

        Args:
            *shape: The new shape, as NumPy takes it.

        Returns:
            An array of the same entries.
        """
        return Array(self.entries.reshape(*shape))

    def sum(self, axis: int | Sequence[int] | None = None) -> Any:
        """Add the entries.

        Args:
            axis: The axis or axes along which to add. None means all.

        Returns:
            An expression, or an array of them.
        """
        return _wrapped(self.entries.sum(axis=axis))

    def value(self, x: Mapping[str, float]) -> Floats:
        """Evaluate the entries at a point.

        Args:
            x: The value of each variable by name, such as `result.x`.

        Returns:
            An array of numbers, of the same shape.

        Raises:
            InputError: If a variable has no value.
        """
        try:
            return np.array([evaluate(entry, x or {}) for entry in self.entries.flat]).reshape(self.shape)
        except KeyError as missing:
            raise InputError(f"the point has no value for {missing}") from None

    def named(self, name: str) -> Iterator[tuple[str, Any]]:
        """Name the entries.

        Args:
            name: The array's name.

        Yields:
            Each entry after its name, such as `cap[2,0]`.
        """
        return ((_indexed(name, index), entry) for index, entry in np.ndenumerate(self.entries))

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Any]:
        return map(_wrapped, self.entries)

    def __getitem__(self, index: Any) -> Any:
        return _wrapped(self.entries[index])

    def __bool__(self) -> bool:
        raise InputError("an array of expressions is neither true nor false; write a range as two comparisons")

    def __repr__(self) -> str:
        return f"Array({np.array2string(self.entries, separator=', ', prefix='Array(')})"

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """SciPy leaves `sparse @ x` to us only if NumPy takes x for a single object."""
        box = np.empty((), dtype=object)
        box[()] = self
        return box

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        keywords.pop("out", None)  # `x += 1` makes a new array, as it does of an expression
        if method != "__call__" or keywords or ufunc.__name__ not in ("matmul", *_ENTRYWISE):
            return NotImplemented
        return _product(*inputs) if ufunc.__name__ == "matmul" else _each(_ENTRYWISE[ufunc.__name__], *inputs)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return _wrapped(function(*_unwrapped(arguments), **keywords))


def variables(
    name: str, shape: int | Sequence[int], *, min: Any = None, max: Any = None, integer: Any = False
) -> Array:
    """Make an array of variables, which are named `x[0]`, `x[1]`, or `x[0,0]` and so on.

    Args:
        name: The array's name.
        shape: Its length, or the length of each axis.
        min: The lower bound, as one number or an array. None means no bound.
        max: The upper bound likewise.
        integer: Whether the variables are integers, as one flag or an array.

    Returns:
        The array.

    Raises:
        InputError: If the shape or a bound is invalid.
    """
    lengths = tuple(shape) if isinstance(shape, Sequence) else (shape,)
    if not (lengths and all(isinstance(length, Integral) and length >= 0 for length in lengths)):
        raise InputError(f"a shape is one or more whole numbers, found {shape!r}")
    check_nonzeros(math.prod(lengths), f"the array {name!r}")
    try:
        low, high, whole = (np.broadcast_to(np.array(given, dtype=object), lengths) for given in (min, max, integer))
    except ValueError:
        raise InputError(f"min, max and integer must fit the shape {lengths} of {name!r}") from None
    made = [
        Variable(_indexed(name, k), min=low.item(k), max=high.item(k), integer=whole.item(k))
        for k in np.ndindex(lengths)
    ]
    return Array(made).reshape(lengths)


def _indexed(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{','.join(map(str, index))}]"


def _unwrapped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrapped, value))
    return value.entries if isinstance(value, Array) else value


def _wrapped(value: Any) -> Any:
    return Array(value) if isinstance(value, np.ndarray) and value.dtype == object else value


def _each(function: Callable[..., Any], *operands: Any) -> Any:
    return _wrapped(np.frompyfunc(function, len(operands), 1)(*(Array(operand).entries for operand in operands)))


def _product(left: Any, right: Any) -> Any:
    """`left @ right`. The zeros of a matrix of numbers make no terms."""
    if isinstance(left, Array) and not isinstance(right, Array) and (sparse.issparse(right) or np.ndim(right) == 2):
        return _product(right.T if sparse.issparse(right) else np.transpose(right), left.T).T
    if not (sparse.issparse(left) or (isinstance(left, np.ndarray) and left.ndim == 2 and left.dtype != object)):
        return _wrapped(Array(left).entries @ Array(right).entries)
    matrix, entries = sparse.csr_array(left, dtype=float), right.entries
    if entries.ndim > 2 or matrix.shape[-1] != len(entries):
        raise ValueError(f"the shapes {matrix.shape} and {entries.shape} do not fit a matrix product")
    rows = np.split(np.arange(matrix.nnz), matrix.indptr[1:-1]) if matrix.shape[0] else []
    sums = [matrix.data[row].astype(object) @ entries[matrix.indices[row]] for row in rows]
    return Array(sums) if matrix.ndim == 2 else _wrapped(sums[0])
