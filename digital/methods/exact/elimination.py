"""Solve sparse linear equations in rationals, by Gaussian elimination in Markowitz's order."""

import heapq
from collections import defaultdict

from voltbound.digital.model.rational import Rational, Terms
from voltbound.numerics.checkpoints import checkpoint
from voltbound.numerics.operations import count

_LEAST_PIVOT = 1e-3  # of its equation's largest entry; a smaller one would magnify a small correction
_MOST_WORK = 400_000_000  # multiplications, each weighted by the machine words of its factor
_WORD_OPERATIONS = 20


def solve_exactly(equations: list[Terms], sides: list[Rational]) -> Terms | None:
    """A solution with few nonzeros, or None if it would take too long. The arguments are used up.

    An equation that depends on others is passed over, so the caller must check the result.
    """
    users = defaultdict(set)
    for k, equation in enumerate(equations):
        for unknown in equation:
            users[unknown].add(k)
    heap, pivots, work = sorted((len(equation), k) for k, equation in enumerate(equations)), {}, 0
    while heap:
        length, k = heapq.heappop(heap)
        if k in pivots or not 0 < length == len(equation := equations[k]):
            continue
        checkpoint()
        least = _LEAST_PIVOT * float(max(map(abs, equation.values())))
        pivot = min((unknown for unknown, a in equation.items() if abs(a) >= least), key=lambda at: len(users[at]))
        for unknown in equation:
            users[unknown].discard(k)
        pivots[k] = pivot, equation.pop(pivot)
        for other in users.pop(pivot):
            factor = (target := equations[other]).pop(pivot) / pivots[k][1]
            for unknown, a in equation.items():
                if value := target.get(unknown, 0) - factor * a:
                    target[unknown] = value
                    users[unknown].add(other)
                else:
                    del target[unknown]
                    users[unknown].discard(other)
            sides[other] -= factor * sides[k]
            heapq.heappush(heap, (len(target), other))
            work += length * (4 + factor.denominator.bit_length() // 64) ** 2 // 4
        if work > _MOST_WORK:
            break
    count(_WORD_OPERATIONS * work, "proofs")
    if work > _MOST_WORK:
        return None
    solution: Terms = {}
    for k, (pivot, divisor) in reversed(pivots.items()):
        checkpoint()
        solution[pivot] = (sides[k] - sum(a * solution[j] for j, a in equations[k].items() if j in solution)) / divisor
    return solution
