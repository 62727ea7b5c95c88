"""Generated families of problems for the race, each as a model and the steps of a loop."""

import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

import voltbound
from voltbound.models.problem import Problem, model_of
from voltbound.models.steps import stated
from voltbound.numerics.arrays import Floats

Random: TypeAlias = np.random.Generator
Step: TypeAlias = Callable[[], dict[str, Floats]]  # draws the vectors of a further step
_HORIZON = 10  # of the condensed controller


def _sum(weights: Iterable[float], terms: Iterable[str]) -> str:
    return " ".join(f"{weight:+.10g}*{term}" for weight, term in zip(weights, terms, strict=True) if weight)


def _model(sense: str, objective: str, variables: dict[str, str], rows: list[str]) -> str:
    lines = [f'{sense} = "{objective}"', "[variables]", *(f"{name} = {{ {rule} }}" for name, rule in variables.items())]
    return "\n".join([*lines, "[constraints]", *(f'r{k} = "{row}"' for k, row in enumerate(rows)), ""])


def _control(horizon: int, _: Random) -> str:
    """A step of predictive control: bring a cart to rest at zero, within limits on its push and its speed."""
    step, variables, rows = 0.2, {}, []
    for t in range(horizon):
        variables |= {f"u{t}": "min = -1, max = 1", f"v{t}": "min = -0.8, max = 0.8", f"p{t}": "min = -10, max = 10"}
        speed, position = (f"v{t - 1}", f"p{t - 1}") if t else ("0", "2")
        rows += [f"v{t} == {speed} + {step}*u{t}", f"p{t} == {position} + {step}*v{t}"]
    objective = " + ".join(f"p{t}^2 + 0.1*v{t}^2 + 0.02*u{t}^2" for t in range(horizon))
    return _model("minimize", objective, variables, rows)


def _transport(places: int, random: Random) -> str:
    """A linear program: ship from each of these sources to each of as many sinks."""
    names = np.array([[f"x{i}_{j}" for j in range(places)] for i in range(places)])
    rows = [f"{' + '.join(row)} <= {random.uniform(12, 20):.3f}" for row in names]
    rows += [f"{' + '.join(column)} >= {random.uniform(6, 12):.3f}" for column in names.T]
    return _model(
        "minimize", _sum(random.uniform(1, 10, names.size), names.flat), dict.fromkeys(names.flat, "min = 0"), rows
    )


def _knapsack(items: int, random: Random) -> str:
    """A binary program with two capacities."""
    names, weights = [f"x{j}" for j in range(items)], random.integers(5, 50, (2, items))
    rows = [f"{_sum(row, names)} <= {row.sum() // 2}" for row in weights]
    variables = dict.fromkeys(names, "min = 0, max = 1, integer = true")
    return _model("maximize", _sum(random.integers(10, 100, items), names), variables, rows)


def _turbines(units: int, random: Random) -> str:
    """The paper's own kind of problem: share a load among turbines with forbidden zones and quadratic costs."""
    names = [f"x{j}" for j in range(units)]
    ends = np.array([20, 45, 70, 110]) + random.integers(-6, 7, (units, 4))
    variables = {name: f"in = [0, [{a}, {b}], [{c}, {d}]]" for name, (a, b, c, d) in zip(names, ends, strict=True)}
    objective = _sum(random.uniform(0.003, 0.005, units), (f"{name}^2" for name in names))
    objective += " " + _sum(random.uniform(0.7, 0.9, units), names)
    return _model("minimize", objective, variables, [f"{' + '.join(names)} == {58 * units}"])


def _with_costs(cost: Callable[[], Floats], Q: Floats, **limits: float) -> tuple[Problem, Step]:
    """A dense quadratic over a box, with a new and unrelated cost vector in each step."""
    return Problem.from_arrays(cost(), Q=(Q + Q.T) / 2, **limits), lambda: {"c": cost()}


def _dense_control(n: int, random: Random) -> tuple[Problem, Step]:
    """Ten steps of a random stable system with n/10 bounded inputs, with the states eliminated."""
    inputs = n // _HORIZON
    states = 2 * inputs
    A, B = random.normal(size=(states, states)), random.normal(size=(states, inputs)) / np.sqrt(inputs)
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    powers = [np.linalg.matrix_power(A, k) for k in range(_HORIZON + 1)]
    forced = np.block([[powers[t - s] @ B if s <= t else 0 * B for s in range(_HORIZON)] for t in range(_HORIZON)])
    gain = forced.T @ np.vstack(powers[1:])
    Q = forced.T @ forced + 0.1 * np.eye(inputs * _HORIZON)
    return _with_costs(lambda: gain @ random.normal(0, 3, states), Q, lower=-1, upper=1)


def _least_squares(n: int, random: Random) -> tuple[Problem, Step]:
    """Nonnegative least squares with 2n random, half-empty, nonnegative rows."""
    A = random.random((2 * n, n)) * (random.random((2 * n, n)) < 0.5)

    def cost() -> Floats:
        return -A.T @ (A @ np.maximum(random.normal(size=n), 0) + random.normal(size=2 * n))

    return _with_costs(cost, A.T @ A, lower=0)


def _kernel_machine(n: int, random: Random) -> tuple[Problem, Step]:
    """A Gaussian kernel of six features plus 0.001 I, with costs of plus or minus one and signed weights."""
    points = random.normal(size=(n, 6))
    Q = np.exp(-cdist(points, points, "sqeuclidean") / 6) + 1e-3 * np.eye(n)
    return _with_costs(lambda: random.choice([-1.0, 1.0], n), Q, lower=-1, upper=1)


def _portfolio(n: int, random: Random) -> tuple[Problem, Step]:
    """The least variance, of five factors, for a return that changes from step to step."""
    loadings = np.column_stack([random.normal(2, 0.5, n), random.normal(0, 1, (n, 4))])
    risk, returns = loadings @ loadings.T + np.diag(random.uniform(4, 25, n)), random.uniform(0, 1, n)

    def step() -> dict[str, Floats]:
        return dict.fromkeys(("row_lower", "row_upper"), np.array([random.uniform(0.5, 0.8), 1.0]))

    return Problem.from_arrays(np.zeros(n), [returns, np.ones(n)], Q=2 * risk, lower=0, **step()), step


def _dense_miqp(n: int, random: Random) -> tuple[Problem, Step]:
    """Least squares over binaries, whose relaxed optimum lies inside the box."""
    A = random.normal(size=(2 * n, n))
    return _with_costs(lambda: -A.T @ (A @ random.random(n)), A.T @ A, lower=0, upper=1, integer=True)


def _varied(write: Callable[[int, Random], str], row: int | None = None) -> Callable[..., tuple[Problem, Step]]:
    """A family that is written as TOML. A step moves this equality by up to a fifth, or else every cost."""

    def build(size: int, random: Random) -> tuple[Problem, Step]:
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "model.toml")).write_text(write(size, random))
            problem = voltbound.read(file)

        def step() -> dict[str, Floats]:
            vector = stated(model_of(problem).equivalent(), "c" if row is None else "row_upper").copy()
            if row is None:
                return {"c": vector * random.uniform(0.8, 1.2, len(vector))}
            vector[row] *= random.uniform(0.8, 1.2)
            return {"row_lower": vector, "row_upper": vector}

        return problem, step

    return build


class Family(NamedTuple):
    build: Callable[[int, Random], tuple[Problem, Step]]
    sizes: tuple[int, ...]


FAMILIES = {
    "control": Family(_varied(_control, row=1), (5, 20, 80)),
    "transport": Family(_varied(_transport), (3, 6, 12)),
    "knapsack": Family(_varied(_knapsack), (8, 20)),
    "turbines": Family(_varied(_turbines, row=0), (4, 8)),
    "dense control": Family(_dense_control, (20, 60, 250, 500)),
    "least squares": Family(_least_squares, (20, 60, 250, 500)),
    "kernel machine": Family(_kernel_machine, (20, 60, 250, 500)),
    "portfolio": Family(_portfolio, (20, 60, 250)),
    "dense MIQP": Family(_dense_miqp, (8, 12)),
}
