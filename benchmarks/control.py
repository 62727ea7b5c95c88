"""The wall time of a step of a control loop through one `Solver`, beside warm DAQP's. See docs/guides/control.md."""

import argparse
from pathlib import Path
from statistics import median

import numpy as np

import voltbound
from voltbound.comparison.solver_result import Limits
from voltbound.comparison.solvers import ComparedSolver, Loaded
from voltbound.formats.steps import steps_of

_ROUNDS = 20  # each step is timed as the best of these
_LIMITS = Limits(gap=1e-6, seconds=10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="an .npz with P, G, q and h: minimise x'Px/2 + q[k]'x with Gx <= h[k]")
    loop = dict(np.load(parser.parse_args().file))
    problem = voltbound.Problem.from_arrays(loop["q"][0], loop["G"], row_upper=loop["h"][0], Q=loop["P"])
    loaded, times, objectives = Loaded(problem, steps_of({"c": loop["q"], "row_upper": loop["h"]}, problem)), [], []
    for solver in ComparedSolver("ode", {"engine": "ode"}), ComparedSolver("DAQP"):
        solver, results = solver.tuned(loaded, _LIMITS)
        if unproven := [result.note for result in results if result.status != "optimal"]:
            raise SystemExit(f"{solver.name} did not prove a step: {unproven[0]}")
        rounds = [[result.seconds for result in solver.run_all(loaded, _LIMITS)] for _ in range(_ROUNDS)]
        times.append(median(np.min(rounds, axis=0)[1:]))
        objectives.append([result.objective for result in results])
    if not np.allclose(*objectives, rtol=1e-5, atol=1e-5):
        raise SystemExit("ode and DAQP disagree")
    own, other = times
    print(f"Median step: ode {1e6 * own:.0f} µs, warm DAQP {1e6 * other:.1f} µs, a ratio of {own / other:.0f}")


if __name__ == "__main__":
    main()
