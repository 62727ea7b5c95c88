"""Rounds of cutting planes at the root node. Cuts that stop binding are removed, to keep the network small."""

import logging
import math
from collections.abc import Callable

import numpy as np

from voltbound.circuits.program import with_rows
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation
from voltbound.digital.methods.branch.relaxer import Relaxer
from voltbound.digital.mip.cuts.separator import Separator
from voltbound.numerics.arrays import Floats, Matrix, as_csr

_log = logging.getLogger(__name__)

_MAX_ROUNDS = 40  # each round rebuilds the network, so their number is capped
# Stop after this many rounds in a row that each add less than this share to what the cuts have gained.
_IDLE_ROUNDS, _MIN_PROGRESS = 3, 0.005
_MIN_GAIN = 2e-5  # relative to the objective; a smaller gain is within the error of a rough relaxation
_BINDING_SLACK = 1e-4  # relative to its limit; a cut with more slack is removed


def cut_root(
    relaxer: Relaxer,
    root: Relaxation,
    lower: Floats,
    upper: Floats,
    on_round: Callable[[Relaxation], None],
    log_level: int,
    separator: Separator | None = None,
) -> Relaxation:
    """Add cuts while they raise the bound. The engine keeps the tightened program, whose relaxation is returned."""
    separator = separator or Separator(relaxer.program, relaxer.propagator, lower, upper)
    first, idle, min_gain = root.objective, 0, _MIN_GAIN * max(1.0, abs(root.objective))
    for number in range(1, math.ceil(_MAX_ROUNDS * relaxer.thrift) + 1):
        if root.outcome != "optimal" or root.x is None or root.bound >= relaxer.incumbent.cutoff:
            return root
        in_domains = relaxer.gaps(root.x).depth.max() <= relaxer.rough_domain_tolerance
        if idle >= _IDLE_ROUNDS or relaxer.clock.expired or in_domains:
            break
        cuts, limits = separator.cuts(relaxer.opened, root.x)
        if not len(limits):
            break
        before = relaxer.opened
        tighter = _replace_cuts(relaxer, root, cuts, limits, lower=lower, upper=upper, keep_binding=True)
        if tighter.outcome == "unsettled":
            _log.log(log_level, "Cuts: round %d is undone, because its relaxation did not converge", number)
            relaxer.open(before)
            return root
        kept = relaxer.opened.rows - relaxer.program.rows - len(limits)
        _log.log(log_level, "Cuts: round %d, %d added, %d kept from earlier rounds", number, len(limits), kept)
        idle = (
            0
            if tighter.objective - root.objective > max(min_gain, _MIN_PROGRESS * (root.objective - first))
            else idle + 1
        )
        root = tighter
        on_round(root)
    if relaxer.opened is relaxer.program or root.outcome != "optimal" or relaxer.clock.expired:
        return root
    no_cuts = as_csr((0, relaxer.program.variables)), np.zeros(0)
    root = _replace_cuts(
        relaxer, root, *no_cuts, lower=lower, upper=upper, keep_binding=root.objective - first > min_gain
    )
    _log.log(log_level, "Cuts: %d kept for the search", relaxer.opened.rows - relaxer.program.rows)
    return root


def _replace_cuts(
    relaxer: Relaxer, last: Relaxation, cuts: Matrix, limits: Floats, lower: Floats, upper: Floats, keep_binding: bool
) -> Relaxation:
    """Remove the old cuts (only the slack ones with `keep_binding`), add the new ones, and solve again."""
    assert last.x is not None and last.y is not None
    program = relaxer.opened
    slack = program.upper[: program.rows] - program.matrix @ last.x
    kept = keep_binding & (slack <= _BINDING_SLACK * np.maximum(1, np.abs(program.upper[: program.rows])))
    kept[: relaxer.program.rows] = True
    relaxer.open(with_rows(program, kept, cuts, limits))
    y = np.concatenate([last.y[: program.rows][kept], np.zeros(len(limits)), last.y[program.rows :]])
    return relaxer.solve(lower, upper, "branch", PrimalDual(last.x, y), last.bound)
