"""Random sparse Leontief problems of growing size, beside HiGHS. See docs/explanation/performance.md."""

import argparse
import json
import subprocess
import sys

import numpy as np
from scipy import sparse

import voltbound
from benchmarks.isolated import ONE_THREAD, memory_megabytes
from benchmarks.solvers import highs

_SIZES = (10_000, 100_000, 1_000_000)
# The relative gap that is asked for, by the signs of the costs.
_GAPS = {"nonnegative": 1e-6, "mixed": 1e-4}
_PER_ROW = 5  # nonzeros
_WARM_UP_SECTORS = 100  # a small solve first loads the compiled code, so that it is not timed
_OUR_TIME_FACTOR = 10  # --time-limit is for HiGHS; voltbound gets this multiple of it


def random_economy(count: int, costs: str) -> voltbound.Problem:
    """A Leontief problem with `count` sectors. Each row of A sums to between 0.5 and 0.9, so it is productive."""
    rng = np.random.default_rng(0)
    shares = rng.random((count, _PER_ROW))
    shares *= rng.uniform(0.5, 0.9, (count, 1)) / shares.sum(axis=1, keepdims=True)
    columns = rng.integers(count, size=shares.size, dtype=np.int32)
    start = np.arange(count + 1, dtype=np.int32) * _PER_ROW
    inputs = sparse.csr_array((shares.ravel(), columns, start), shape=(count, count))
    cost = rng.uniform(-1 if costs == "mixed" else 0, 1, count)
    return voltbound.Leontief(inputs, rng.uniform(0.5, 1.5, count), cost, rng.uniform(1, 8, count))


def _measure(solver: str, count: int, costs: str, limit: float) -> list:
    voltbound.solve(random_economy(_WARM_UP_SECTORS, costs), engine="ode", leontief_solver="sparse")
    problem = random_economy(count, costs)
    if solver == "HiGHS":
        answer = highs(problem, limit)
        return [answer.status, answer.seconds]
    result = voltbound.solve(problem, engine="ode", gap=_GAPS[costs], time_limit=_OUR_TIME_FACTOR * limit)
    return [result.gap, result.seconds, memory_megabytes("VmHWM")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60, help="for HiGHS")
    parser.add_argument("--one", nargs=3, metavar=("SOLVER", "SECTORS", "COSTS"), help="measure in this process")
    options = parser.parse_args()
    if options.one:
        print(json.dumps(_measure(options.one[0], int(options.one[1]), options.one[2], options.time_limit)))
        return
    print("| Costs | Sectors | Proven gap | Time (s) | Peak memory (MB) | HiGHS (s) |\n" + "| --- " * 6 + "|")
    command = [sys.executable, "-m", "benchmarks.economies", "--time-limit", str(options.time_limit), "--one"]
    for costs in _GAPS:
        for count in _SIZES:
            (gap, seconds, megabytes), (status, peer) = (
                json.loads(subprocess.check_output([*command, solver, str(count), costs], env=ONE_THREAD))
                for solver in ("ours", "HiGHS")
            )
            theirs = f"{peer:.3g}" + ("" if status == "optimal" else ", unsolved")
            print(f"| {costs} | {count:,} | {gap:.1e} | {seconds:.3g} | {megabytes:.0f} | {theirs} |", flush=True)


if __name__ == "__main__":
    main()
