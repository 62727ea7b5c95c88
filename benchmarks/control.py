"""The wall time of a step of a control loop through one `Solver`, beside DAQP's. See docs/guides/control.md."""

import argparse
import time
from pathlib import Path
from statistics import median

import daqp
import numpy as np

import voltbound

_ROUNDS = 5  # the first also loads the compiled code


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="an .npz with P, G, q and h: minimise x'Px/2 + q[k]'x with Gx <= h[k]")
    loop = dict(np.load(parser.parse_args().file))
    problem = voltbound.Problem.from_arrays(loop["q"][0], loop["G"], row_upper=loop["h"][0], Q=loop["P"])
    ours, theirs = [], []
    for _ in range(_ROUNDS):
        with voltbound.Solver(problem, engine="ode") as solver:
            for cost, limits in zip(loop["q"], loop["h"], strict=True):
                began = time.perf_counter()
                result = solver.solve(c=cost, row_upper=limits)
                between = time.perf_counter()
                optimum = daqp.solve(loop["P"], cost, loop["G"], limits)[1]
                theirs.append(time.perf_counter() - between)
                ours.append(between - began)
                if result.objective is None or abs(result.objective - optimum) > 1e-5 * max(1.0, abs(optimum)):
                    raise SystemExit(f"a step ended as {result.status} at {result.objective}, and DAQP found {optimum}")
    own, other = median(ours), median(theirs)
    print(f"Median step: ode {1e6 * own:.0f} µs, DAQP {1e6 * other:.0f} µs, a ratio of {own / other:.0f}")


if __name__ == "__main__":
    main()
