"""Find the settings at which a built-in peer is quickest on a model. The search itself is not charged to it."""

import math
import time
from collections.abc import Iterable, Sequence
from statistics import median

from voltbound.comparison.accuracy import confirmed
from voltbound.comparison.peers.catalogue import Peer, Setting
from voltbound.comparison.peers.common import convex_programs
from voltbound.comparison.solver_result import Limits, SolverResult
from voltbound.digital.model.model import Model
from voltbound.results.solve import PROVEN

# A first-order peer gets the loosest of these multiples of the accuracy at which its answers are truly that accurate.
_TOLERANCES, _LOOSEST, _TIGHTEST = (1e3, 1e2, 10, 1, 0.1, 1e-2, 1e-3), 0.1, 1e-12
_PATIENCE, _LEAST_SECONDS = 2, 0.01  # a further setting gets this multiple of the best one's worst step, or this long


def until_timeout(results: Iterable[SolverResult], count: int, limits: Limits) -> list[SolverResult]:
    """The results of a loop of `count` steps, which is given up at the first step that runs out of time."""
    taken = []
    for result in results:
        taken.append(result)
        if result.status not in PROVEN and (result.seconds or 0.0) >= limits.seconds:
            break
    return taken + [SolverResult("unknown", note="an earlier step reached the time limit")] * (count - len(taken))


def run_peer(peer: Peer, models: Sequence[Model], limits: Limits, setting: Setting) -> list[SolverResult]:
    answers = peer.solve(models, limits, **setting)
    results = until_timeout((a.result(model) for a, model in zip(answers, models, strict=False)), len(models), limits)
    return confirmed(models, results, limits) if peer.first_order and not limits.iterations else results


def tuned(peer: Peer, models: Sequence[Model], limits: Limits) -> tuple[Setting, list[SolverResult]]:
    """The setting that proves the most steps, and among those the quickest, with its results."""
    if peer.first_order:
        convex_programs(models)
    tried: list[tuple[Setting, list[SolverResult]]] = []
    end, seconds = time.monotonic() + limits.seconds * len(models), limits.seconds
    accuracy = max(min(limits.gap, limits.feasibility), _TIGHTEST / _TOLERANCES[-1])
    rungs = [{"tolerance": accuracy * factor} for factor in _TOLERANCES if accuracy * factor <= _LOOSEST]
    for base in peer.settings(models):
        for setting in [base | rung for rung in rungs] if peer.first_order else [base]:
            if tried and (seconds := min(seconds, (end - time.monotonic()) / len(models))) <= 0:
                break
            tried.append((setting, results := run_peer(peer, models, limits._replace(seconds=seconds), setting)))
            if not any(result.status == "inaccurate" for result in results):
                break
        if not _rank(results)[0]:
            seconds = min(seconds, max(_PATIENCE * max(result.seconds or 0.0 for result in results), _LEAST_SECONDS))
    setting, results = min(tried, key=lambda trial: _rank(trial[1]))
    cold = min((trial[1][:1] for trial in tried), key=_rank)  # another setting may suit the first step better
    return setting, (results if _rank(cold)[0] else cold + results[1:])


def _rank(results: Sequence[SolverResult]) -> tuple[int, float]:
    """The number of unproven steps, and then the median time of the steps after the first."""
    unproven = sum(result.status not in PROVEN for result in results)
    return unproven, math.inf if unproven else median(result.seconds or 0.0 for result in results[1:] or results)
