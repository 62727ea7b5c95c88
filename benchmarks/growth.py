"""How time and memory on `ode` grow with the nonzeros of a sparse model. See docs/explanation/performance.md."""

import argparse
import subprocess
import sys

import numpy as np
from scipy import sparse

import voltbound
from benchmarks.isolated import ONE_THREAD, memory_megabytes
from voltbound.models.problem import model_of

_PRODUCTS = 10
_SIZES = (10_000, 100_000)  # nonzeros
_NONZEROS_PER_PRODUCT = 5  # in each period: three in its inventory row, one for the machine and one for the budget
_WARM_UP_NONZEROS = 500  # a small solve first loads the compiled code, so that it is not counted
_TIME_LIMIT = 600  # seconds


def production_plan(nonzeros: int) -> voltbound.Problem:
    """Make and store products over many periods. Each period shares a machine, and one dense row is a total budget."""
    rng = np.random.default_rng(0)
    periods = nonzeros // (_NONZEROS_PER_PRODUCT * _PRODUCTS)
    count = periods * _PRODUCTS
    identity = sparse.eye_array(count)
    inventory = sparse.hstack([identity, sparse.eye_array(count, k=-_PRODUCTS) - identity])
    hours, energy = rng.uniform(0.5, 2, _PRODUCTS), rng.uniform(1, 3, count)
    shared = sparse.vstack([sparse.kron(sparse.eye_array(periods), hours[None]), energy[None]])
    matrix = sparse.vstack([inventory, sparse.hstack([shared, sparse.csr_array((periods + 1, count))])])
    demand = rng.uniform(0, 20, count)
    lower = np.concatenate([demand, np.full(periods + 1, -np.inf)])
    capacity = np.maximum(demand.reshape(periods, -1) @ hours, 12 * hours.sum())
    upper = np.concatenate([demand, capacity, [0.95 * energy @ demand]])
    cost = np.concatenate([rng.uniform(5, 9, count), rng.uniform(0.2, 1, count)])
    return voltbound.Problem.from_arrays(cost, matrix, row_lower=lower, row_upper=upper, lower=0)


def _row(nonzeros: int) -> str:
    from benchmarks.solvers import highs

    voltbound.solve(production_plan(_WARM_UP_NONZEROS), engine="ode")
    before = memory_megabytes("VmRSS")
    problem = production_plan(nonzeros)
    result = voltbound.solve(problem, engine="ode", time_limit=_TIME_LIMIT)
    added, peer = memory_megabytes("VmHWM") - before, highs(problem, _TIME_LIMIT)
    nonzeros = model_of(problem).program.nonzeros
    return f"| {nonzeros} | {result.status} | {result.seconds:.3g} | {peer.seconds:.3g} | {added:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nonzeros", type=int, help="measure one size, in this process")
    nonzeros = parser.parse_args().nonzeros
    if nonzeros:
        print(_row(nonzeros))
        return
    print(
        "| Nonzeros | Status | `ode` (s) | HiGHS (s) | Memory added (MB) |\n| --- | --- | --- | --- | --- |", flush=True
    )
    for size in _SIZES:
        subprocess.run([sys.executable, "-m", "benchmarks.growth", "--nonzeros", str(size)], check=True, env=ONE_THREAD)


if __name__ == "__main__":
    main()
