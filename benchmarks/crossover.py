"""Where the modelled machines beat digital solvers, on generated models. See docs/explanation/timing.md."""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

import voltbound
from voltbound.circuits.text import with_prefix
from voltbound.results.crossover import grouped, largest_part, rounded_ratio, verdicts

_ACCURACIES, _MACHINES = (1e-2, 1e-4, 1e-6), ("bench", "chip")


def _sum(weights: Iterable[float], terms: Iterable[str]) -> str:
    return " ".join(f"{weight:+.10g}*{term}" for weight, term in zip(weights, terms, strict=True) if weight)


def _model(sense: str, objective: str, variables: dict[str, str], rows: list[str]) -> str:
    lines = [f'{sense} = "{objective}"', "[variables]", *(f"{name} = {{ {rule} }}" for name, rule in variables.items())]
    return "\n".join([*lines, "[constraints]", *(f'r{k} = "{row}"' for k, row in enumerate(rows)), ""])


def _control(horizon: int, _: np.random.Generator) -> str:
    """A step of predictive control: bring a cart to rest at zero, within limits on its push and its speed."""
    step, variables, rows = 0.2, {}, []
    for t in range(horizon):
        variables |= {f"u{t}": "min = -1, max = 1", f"v{t}": "min = -0.8, max = 0.8", f"p{t}": "min = -10, max = 10"}
        speed, position = (f"v{t - 1}", f"p{t - 1}") if t else ("0", "2")
        rows += [f"v{t} == {speed} + {step}*u{t}", f"p{t} == {position} + {step}*v{t}"]
    objective = " + ".join(f"p{t}^2 + 0.1*v{t}^2 + 0.02*u{t}^2" for t in range(horizon))
    return _model("minimize", objective, variables, rows)


def _transport(places: int, random: np.random.Generator) -> str:
    """A linear program: ship from each of these sources to each of as many sinks."""
    names = np.array([[f"x{i}_{j}" for j in range(places)] for i in range(places)])
    rows = [f"{' + '.join(row)} <= {random.uniform(12, 20):.3f}" for row in names]
    rows += [f"{' + '.join(column)} >= {random.uniform(6, 12):.3f}" for column in names.T]
    return _model(
        "minimize", _sum(random.uniform(1, 10, names.size), names.flat), dict.fromkeys(names.flat, "min = 0"), rows
    )


def _knapsack(items: int, random: np.random.Generator) -> str:
    """A binary program with two capacities."""
    names, weights = [f"x{j}" for j in range(items)], random.integers(5, 50, (2, items))
    rows = [f"{_sum(row, names)} <= {row.sum() // 2}" for row in weights]
    variables = dict.fromkeys(names, "min = 0, max = 1, integer = true")
    return _model("maximize", _sum(random.integers(10, 100, items), names), variables, rows)


def _turbines(units: int, random: np.random.Generator) -> str:
    """The paper's own kind of problem: share a load among turbines with forbidden zones and quadratic costs."""
    names = [f"x{j}" for j in range(units)]
    ends = np.array([20, 45, 70, 110]) + random.integers(-6, 7, (units, 4))
    variables = {name: f"in = [0, [{a}, {b}], [{c}, {d}]]" for name, (a, b, c, d) in zip(names, ends, strict=True)}
    objective = _sum(random.uniform(0.003, 0.005, units), (f"{name}^2" for name in names))
    objective += " " + _sum(random.uniform(0.7, 0.9, units), names)
    return _model("minimize", objective, variables, [f"{' + '.join(names)} == {58 * units}"])


_FAMILIES: dict[str, tuple[Callable[[int, np.random.Generator], str], tuple[int, ...]]] = {
    "control": (_control, (5, 20, 80, 200)),
    "transport": (_transport, (3, 6, 12, 30)),
    "knapsack": (_knapsack, (8, 20, 50)),
    "turbines": (_turbines, (4, 8, 16)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("docs/images/crossover.png"))
    with tempfile.TemporaryDirectory() as folder:
        files = []
        for family, (write, sizes) in _FAMILIES.items():
            for size in sizes:
                files.append(Path(folder, f"{family} {size}.toml"))
                files[-1].write_text(write(size, np.random.default_rng(size)))
        comparison = voltbound.compare(
            files,
            engine=["ode", "highs"],
            hardware=["ideal", *_MACHINES],
            accuracy=_ACCURACIES,
            crossover=parser.parse_args().plot,
            progress=lambda done, total: print(f"{done} of {total} runs", end="\r", file=sys.stderr),
        )
    ends = _ACCURACIES[-1], _ACCURACIES[0]
    columns = [(f"voltbound ode {machine}", accuracy) for machine in _MACHINES for accuracy in ends]
    header = [f"`{solver.split()[-1]}` at {accuracy:.0e}".replace("e-0", "e-") for solver, accuracy in columns]
    print(f"| Model | Size | Quickest digital run at 1e-6 | {' | '.join(header)} |\n" + "| --- " * 7 + "|")
    for (model, size), matches in grouped(comparison.matches, "model", "size").items():
        found = {(match.run.solver, match.run.accuracy): match for match in matches}
        peer = matches[-1].peer
        cells = [model.removesuffix(".toml"), f"{size:,}", f"{with_prefix(peer.seconds or 0.0, 's')}, {peer.solver}"]
        cells += [rounded_ratio(found[key].ratio) if key in found else "unproven" for key in columns]
        print(f"| {' | '.join(cells)} |")
    print("", *verdicts(comparison.matches), *comparison.conclusions(), sep="\n")
    for (solver,), matches in grouped(comparison.matches, "solver").items():
        watts = np.percentile([match.break_even_watts for match in matches], [0, 50, 100])
        print(f"{solver}: {largest_part(matches)}; break-even power", *(with_prefix(power, "W") for power in watts))


if __name__ == "__main__":
    main()
