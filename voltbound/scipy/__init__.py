"""Drop-in replacements for `linprog` and `milp` of `scipy.optimize`, with the keyword `engine` added.

`Bounds` and `LinearConstraint` are SciPy's own classes, offered here so that changing the import is enough.
"""

from scipy.optimize import Bounds, LinearConstraint

from voltbound.scipy.functions import linprog, milp

__all__ = ["Bounds", "LinearConstraint", "linprog", "milp"]
