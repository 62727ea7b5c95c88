"""Steer a cart by model predictive control, with one network that stays wired from step to step.

Run `python predictive_control.py cart.png`. Each step plans ahead by a quadratic program, and applies the first push.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import voltbound as vb

STEP, HORIZON = 0.2, 10  # seconds, and steps to plan ahead
MOST_PUSH, MOST_SPEED, EFFORT = 1.0, 0.8, 0.02  # m/s², m/s, and the price of a push beside that of a miss
TARGETS = [2.0] * 25 + [0.5] * 20  # metres

# What each planned push adds to the speed and to the position at each later step.
AGE = np.subtract.outer(np.arange(HORIZON), np.arange(HORIZON))
SPEEDS, POSITIONS = STEP * (AGE >= 0), STEP**2 * (AGE + 0.5) * (AGE >= 0)


def steer(**options):
    """Return the position, speed, push and result of each step. The options are those of `vb.solve`."""
    problem = vb.Problem.from_arrays(
        np.zeros(HORIZON),
        SPEEDS,
        -MOST_SPEED,
        MOST_SPEED,
        Q=POSITIONS.T @ POSITIONS + EFFORT * np.eye(HORIZON),
        lower=-MOST_PUSH,
        upper=MOST_PUSH,
    )
    position, speed, steps = 0.0, 0.0, []
    with vb.Solver(problem, **options) as solver:
        for target in TARGETS:
            misses = position + speed * STEP * np.arange(1, HORIZON + 1) - target  # if the cart were left to coast
            result = solver.solve(c=POSITIONS.T @ misses, row_lower=-MOST_SPEED - speed, row_upper=MOST_SPEED - speed)
            if result.status != "optimal":
                raise RuntimeError(f"a step ended as {result.status}")
            push = result.x["x0"]
            steps.append((position, speed, push, result))
            position, speed = position + STEP * speed + STEP**2 * push / 2, speed + STEP * push
    return steps


def draw(steps, path):
    positions, speeds, pushes, results = zip(*steps, strict=True)
    times, figure = STEP * np.arange(len(steps)), Figure((8, 6.5), layout="constrained")
    above, middle, below = figure.subplots(3, sharex=True)
    above.step(times, TARGETS, "k:", where="post", label="target")
    above.plot(times, positions, label="position")
    middle.plot(times, speeds, label=f"speed (m/s), at most {MOST_SPEED:g}")
    middle.step(times, pushes, where="post", label=f"push (m/s²), at most {MOST_PUSH:g}")
    spent = np.zeros(len(steps))
    for part in results[0].budget:
        milliseconds = np.array([1e3 * result.budget[part] for result in results])
        below.bar(times, milliseconds, 0.8 * STEP, spent, label=part)
        spent += milliseconds
    above.set(ylabel="metres", title=f"A cart steered by a simulated network of {results[0].hardware} parts")
    below.set(xlabel="time (s)", ylabel="modelled time\nof each solve (ms)")
    for axes in (above, middle, below):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    steps = steer(engine="ode", hardware="bench")
    draw(steps, path := sys.argv[1] if len(sys.argv) > 1 else "cart.png")
    slowest = max(result.modelled_seconds for *_, result in steps)
    print(f"The cart ends at {steps[-1][0]:.3f} m. The slowest step is modelled at {1e3 * slowest:.1f} ms. See {path}.")
