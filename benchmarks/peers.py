"""Time our engines beside digital solvers, on every model in some folders. See docs/explanation/performance.md."""

import argparse
import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean

import voltbound
from benchmarks.isolated import Measurement, measure
from benchmarks.solvers import ENGINES, PEERS, kind_of, load
from voltbound.models.problem import model_of
from voltbound.output.plots.profiles import draw_profile
from voltbound.results.solve import PROVEN

_SHIFT = 1e-4  # seconds added to each time, so that the tiniest models do not decide a geometric mean
_AGREEMENT = 1e-4  # peers that stop on residuals alone end this far from the optimum
_NODES_IN_A_TREE = 50  # in a smaller search, the work at the root would distort the figures per node

Row = dict[str, Measurement]  # one model, by solver


def models(paths: list[Path]) -> Iterator[tuple[Path, str, int]]:
    """Each model that we can solve, with its kind and its count of nonzeros."""
    warnings.simplefilter("ignore")
    for file in sorted(file for path in paths for file in (path.rglob("*.*") if path.is_dir() else [path])):
        try:
            problem = load(str(file))
            kind = kind_of(problem)
        except voltbound.InputError as error:
            print(f"skipped {error}", file=sys.stderr)
        else:
            yield file, kind, model_of(problem).equivalent().program.matrix.nnz


def agree(a: Measurement, b: Measurement) -> bool:
    close = math.isclose(a.objective, b.objective, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT)
    return a.status == b.status in PROVEN and (close or a.status != "optimal")


def is_solved(row: Row, solver: str) -> bool:
    """Whether the solver proved an answer, and no other answer has more solvers that agree with it."""
    votes = {name: sum(agree(run, other) for other in row.values()) for name, run in row.items()}
    return 0 < votes[solver] == max(votes.values())


def table(results: dict[str, list[Row]], limit: float) -> Iterator[str]:
    """The lines of a Markdown table of geometric mean times. An unsolved model counts as the time limit."""

    def seconds(row: Row, solver: str) -> float:
        return (min(row[solver].seconds, limit) if is_solved(row, solver) else limit) + _SHIFT

    yield "| Kind | Solver | Solved | Mean time (s) | Ratio to the first | Peak memory (MB) |"
    yield "| --- | --- | --- | --- | --- | --- |"
    for kind, peers in PEERS.items():
        for solver in (*peers, *ENGINES):
            if rows := [row for row in results.get(kind, []) if solver in row]:
                solved = sum(is_solved(row, solver) for row in rows)
                mean = geometric_mean(seconds(row, solver) for row in rows)
                ratio = mean / geometric_mean(seconds(row, peers[0]) for row in rows)
                memory = max(row[solver].megabytes for row in rows)
                name = f"`{solver}`" if solver in ENGINES else solver
                yield f"| {kind} | {name} | {solved} of {len(rows)} | {mean:.3g} | {ratio:.3g} | {memory:.0f} |"


def profile(rows: list[Row]) -> dict[str, list[float | None]]:
    """Each time over the quickest on its model, or None if unsolved, for the solvers that were given every model."""
    solvers = [solver for solver in rows[0] if all(solver in row for row in rows)]
    times = [{solver: row[solver].seconds + _SHIFT for solver in solvers if is_solved(row, solver)} for row in rows]
    return {s: [time[s] / min(time.values()) if s in time else None for time in times] for s in solvers}


def node_times(rows: list[Row]) -> str | None:
    """A line that compares the time per branch-and-bound node of `ode` and `highs`."""
    ratios = [
        (row["ode"].seconds / row["ode"].nodes) / (row["highs"].seconds / row["highs"].nodes)
        for row in rows
        if all(engine in row and row[engine].nodes >= _NODES_IN_A_TREE for engine in ("ode", "highs"))
    ]
    return f"Time per node, `ode` over `highs`: {geometric_mean(ratios):.2f} on {len(ratios)} trees" if ratios else None


def simulator_share(rows: list[Row]) -> str | None:
    """A line with the share of the `spice` engine's time that is spent inside ngspice."""
    trees = [row["spice"] for row in rows if "spice" in row and row["spice"].nodes >= _NODES_IN_A_TREE]
    if not trees:
        return None
    shares = [run.simulator_share for run in trees]
    overall = sum(run.simulator_share * run.seconds for run in trees) / sum(run.seconds for run in trees)
    return f"Time inside ngspice: {overall:.0%} over {len(trees)} trees, from {min(shares):.0%} to {max(shares):.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "paths", nargs="+", type=Path, help="model files, or folders of them; a dispatch table as FILE.csv@DEMAND"
    )
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--engines", nargs="+", choices=ENGINES, default=ENGINES[:3])
    parser.add_argument("--without", nargs="+", default=(), help="peers to leave out, other than a kind's first")
    parser.add_argument("--spice-nonzeros", type=int, default=3000, help="larger models are not given to spice")
    parser.add_argument("--jobs", type=int, default=1, help="models measured at once")
    parser.add_argument("--profiles", type=Path, default=Path("profiles"), help="the folder for performance profiles")
    options = parser.parse_args()
    if missing := [path for path in options.paths if not (path.exists() or ".csv@" in path.name)]:
        parser.error(f"{missing[0]} does not exist")

    def run(model: tuple[Path, str, int]) -> tuple[str, Row]:
        file, kind, nonzeros = model
        engines = [engine for engine in options.engines if engine != "spice" or nonzeros <= options.spice_nonzeros]
        peers = [peer for peer in PEERS[kind] if peer == PEERS[kind][0] or peer not in options.without]
        row = {solver: measure(solver, file, options.time_limit) for solver in (*peers, *engines)}
        cells = (
            f"{name} {m.seconds:.4f} s/{m.nodes}{'' if is_solved(row, name) else ' FAILED'}" for name, m in row.items()
        )
        print(f"{file.name:22} {kind:4} {'   '.join(cells)}", file=sys.stderr, flush=True)
        if kind == "LP" and any(
            run.status in ("infeasible", "unbounded") and is_solved(row, s) for s, run in row.items()
        ):
            kind = "LP with no optimum"
        return kind, row

    results = defaultdict(list)
    with ThreadPoolExecutor(options.jobs) as pool:
        for kind, row in pool.map(run, list(models(options.paths))):
            results[kind].append(row)
    print("\n".join(table(results, options.time_limit)))
    options.profiles.mkdir(parents=True, exist_ok=True)
    for kind, rows in results.items():
        (options.profiles / f"{kind.lower().replace(' ', '-')}.svg").write_bytes(draw_profile(profile(rows), ".svg"))
    discrete = results["MILP"] + results["MIQP"]
    for line in filter(None, (node_times(discrete), simulator_share(discrete))):
        print(f"\n{line}")


if __name__ == "__main__":
    main()
