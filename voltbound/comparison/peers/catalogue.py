"""The built-in peers, the settings that are tried for each, and the kinds of problem."""

from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple, TypeAlias

from voltbound.comparison.peers.ablation import ablation
from voltbound.comparison.peers.active_set import daqp
from voltbound.comparison.peers.common import LARGEST_DENSE, Answer, fill
from voltbound.comparison.peers.coordinate_descent import coordinate_descent
from voltbound.comparison.peers.general import clarabel, highs, scip
from voltbound.comparison.peers.quadratic import osqp, piqp, proxqp
from voltbound.digital.model.convexity import is_convex
from voltbound.digital.model.model import Model
from voltbound.results.crossover import ABLATION

Setting: TypeAlias = dict[str, Any]  # keywords of an adapter
_DENSE, _SPARSE = 0.25, 0.02  # shares of nonzeros; between them both back ends are tried
_CURVATURES = (1e-4, 1e-2, 0.1)  # a larger one weakens the bounds, and a smaller one takes more iterations
_GRADIENT_STEPS = (64, 8, 512, 1)  # in a pass of the ablation


class Peer(NamedTuple):
    package: str
    solve: Callable[..., Iterator[Answer]]
    settings: Callable[[Sequence[Model]], list[Setting]] = lambda _: [{}]  # of which the quickest counts
    iterative: bool = False  # whether it has a point after any number of iterations
    first_order: bool = False  # whether it stops on residuals of a `tolerance`, which promise no accuracy


def _back_ends(models: Sequence[Model]) -> list[Setting]:
    program = models[0].program
    dense = fill(program) >= _SPARSE and len(program.lower) * program.variables <= LARGEST_DENSE
    return [{"dense": True}] * dense + [{"dense": False}] * (not dense or fill(program) < _DENSE)


def _starts(models: Sequence[Model]) -> list[Setting]:
    """After a large change, a cold start with the old factors can be the quicker."""
    return [{"warm": True}] + [{"warm": False}] * (len(models) > 1)


def _of_daqp(models: Sequence[Model]) -> list[Setting]:
    if not (model := models[0]).table.discrete.any():
        return _starts(models)
    squared = model.program.quadratic.diagonal().all() and all(d.integer for d in model.domains if len(d.pieces) > 1)
    binary = all(d.hull[1] - d.hull[0] <= 1 for d in model.domains if d.integer)
    return [{"curvature": share} for share in _CURVATURES[: 1 if squared and binary else None]]


PEERS = {
    "HiGHS": Peer("highspy", highs),
    "SCIP": Peer("pyscipopt", scip),
    "Clarabel": Peer("clarabel", clarabel, iterative=True),
    "DAQP": Peer("daqp", daqp, _of_daqp),
    "PIQP": Peer("piqp", piqp, _back_ends, iterative=True),
    "OSQP": Peer("osqp", osqp, lambda _: [{"polish": False}, {"polish": True}], iterative=True, first_order=True),
    "ProxQP": Peer("proxsuite", proxqp, _back_ends, iterative=True, first_order=True),
    "coordinate-descent": Peer("numba", coordinate_descent, _starts, iterative=True),
    ABLATION: Peer("numba", ablation, lambda _: [{"steps": steps} for steps in _GRADIENT_STEPS], iterative=True),
}


def is_installed(peer: str) -> bool:
    return find_spec(PEERS[peer].package) is not None


def kind_of(model: Model) -> str:
    """The kind of problem, as a key of `results.crossover.MADE_FOR`."""
    program, discrete = model.program, model.table.discrete.any()
    if model.nonlinear or not is_convex(program.quadratic):
        return "nonlinear"
    if not program.quadratic.nnz:
        return "MILP" if discrete else "LP"
    return (
        "MIQP" if discrete else "box QP" if not program.rows else "dense QP" if fill(program) >= _DENSE else "sparse QP"
    )
