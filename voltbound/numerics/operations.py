"""Count the controller's arithmetic, so that the modelled machine can be charged for it.

Code that does digital work calls `count` with the additions, multiplications and comparisons that it needed. The
simulators count nothing, because their work stands for the analog network's.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, TypeAlias, get_args

Job: TypeAlias = Literal["refinement", "proofs", "wiring", "presolve", "propagation", "cuts", "search", "decomposition"]
JOBS: tuple[Job, ...] = get_args(Job)
_counter: ContextVar[Callable[[float, Job], None] | None] = ContextVar("counter", default=None)
counter = _counter.get  # returns where this thread's operations go, or None


def count(operations: float, job: Job) -> None:
    if charge := counter():
        charge(operations, job)


def count_factorisation(factors: Any, job: Job) -> None:
    """Count SciPy's sparse LU, as if its entries were spread evenly over the columns, and a few solves with it."""
    count(factors.nnz**2 / (2 * factors.shape[0]) + 8 * factors.nnz, job)


@contextmanager
def counted_by(charge: Callable[[float, Job], None] | None) -> Iterator[None]:
    """A context in which this thread's operations go to `charge`, or go uncounted if that is None."""
    token = _counter.set(charge)
    try:
        yield
    finally:
        _counter.reset(token)
