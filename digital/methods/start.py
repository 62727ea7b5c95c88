"""Check the point that a user gives to start from."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.errors import InputError, ModelWarning
from voltbound.digital.model.model import Model
from voltbound.numerics.arrays import Floats


def as_vector(start: Mapping[str, float], names: Sequence[str]) -> Floats:
    """A variable that the start leaves out is 0. Raises InputError for a name that is no variable."""
    if unknown := start.keys() - set(names):
        raise InputError(f"the start has a value for {min(map(str, unknown))!r}, which is no variable")
    return np.array([start.get(name, 0.0) for name in names], dtype=float)


def ignore_start(cause: str) -> None:
    warnings.warn(f"the start is infeasible, and is ignored: {cause}", ModelWarning, stacklevel=2)


def is_near(given: Floats, allowed: Floats, names: Sequence[str], tolerance: float) -> bool:
    """Whether the start is, but for the tolerance, the nearest point that the domains allow. If not, warn."""
    if len(far := np.flatnonzero(np.abs(allowed - given) > tolerance * np.maximum(np.abs(given), 1))):
        ignore_start(f"{names[far[0]]!r} cannot be {given[far[0]]:.10g}")
    return not len(far)


def feasible_start(model: Model, given: Floats, tolerance: float) -> tuple[Floats, float] | None:
    """The start and its objective, or None with a warning."""
    point, objective, violation = FeasibilityChecker(model).assess(given)
    if not is_near(given, point, model.names, tolerance):
        return None
    if violation > tolerance:
        ignore_start(
            f"it breaks a constraint by {violation:.2g} of its size"
            if violation < np.inf
            else "a function has no value there"
        )
        return None
    return point, objective
