"""Rounds of cuts at the root. Each round rewires the network, so the cuts that stop binding are taken out again."""

from collections.abc import Callable

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Matrix, as_csr
from voltbound.circuits.program import with_rows
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation
from voltbound.digital.methods.branch.relaxer import Relaxer
from voltbound.digital.mip.cuts.separator import Separator
from voltbound.digital.tolerances import ROUGH_DOMAIN

_ROUNDS = 40
# Stop after this many rounds that each add less than this share to what the cuts have gained.
_IDLE_ROUNDS, _PROGRESS = 3, 0.005


def cut_root(
    relaxer: Relaxer, root: Relaxation, lower: Floats, upper: Floats, on_round: Callable[[Relaxation], None]
) -> Relaxation:
    """Leaves the engine holding the program with its cuts, and returns that program's relaxation."""
    separator = Separator(relaxer.program, relaxer.propagator, lower, upper)
    first, idle, least = root.objective, 0, 2e-5 * max(1.0, abs(root.objective))
    for _ in range(_ROUNDS):
        if root.outcome != "optimal" or root.x is None or root.bound >= relaxer.incumbent.cutoff:
            return root
        if idle >= _IDLE_ROUNDS or relaxer.clock.expired or relaxer.gaps(root.x).depth.max() <= ROUGH_DOMAIN:
            break
        cuts, limits = separator.cuts(relaxer.opened, root.x)
        if not len(limits):
            break
        before = relaxer.opened
        tighter = _rewire(relaxer, root, cuts, limits, lower, upper, keep_binding=True)
        if tighter.outcome == "unsettled":
            relaxer.open(before)
            return root
        idle = 0 if tighter.objective - root.objective > max(least, _PROGRESS * (root.objective - first)) else idle + 1
        root = tighter
        on_round(root)
    if relaxer.opened is relaxer.program or root.outcome != "optimal" or relaxer.clock.expired:
        return root
    nothing = as_csr((0, relaxer.program.variables)), np.zeros(0)
    return _rewire(relaxer, root, *nothing, lower, upper, keep_binding=root.objective - first > least)


def _rewire(
    relaxer: Relaxer, last: Relaxation, cuts: Matrix, limits: Floats, lower: Floats, upper: Floats, keep_binding: bool
) -> Relaxation:
    assert last.x is not None and last.y is not None
    program = relaxer.opened
    slack = program.upper[: program.rows] - program.matrix @ last.x
    kept = keep_binding & (slack <= 1e-4 * np.maximum(1, np.abs(program.upper[: program.rows])))
    kept[: relaxer.program.rows] = True
    relaxer.open(with_rows(program, kept, cuts, limits))
    y = np.concatenate([last.y[: program.rows][kept], np.zeros(len(limits)), last.y[program.rows :]])
    return relaxer.solve(lower, upper, "branch", PrimalDual(last.x, y), last.bound)
