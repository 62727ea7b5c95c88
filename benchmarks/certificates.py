"""What certificates cost, and how large conflicts are, on some models. See docs/explanation/performance.md."""

import argparse
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any, NamedTuple, TypeVar

import voltbound
from benchmarks.peers import models

_SHORT, _REPEATS = 1.0, 3  # a run of fewer seconds is made so many times, and the best counts
_Outcome = TypeVar("_Outcome")


class _Certified(NamedTuple):
    has_point: bool
    ratio: float  # of the time with a certificate to that without
    megabytes: float
    seconds_to_verify: float


def timed(call: Callable[[], _Outcome]) -> tuple[_Outcome, float]:
    times: list[float] = []
    while len(times) < _REPEATS and min(times, default=0.0) < _SHORT:
        began, outcome = time.perf_counter(), call()
        times.append(time.perf_counter() - began)
    return outcome, min(times)


def read_and_solve(file: Path, **options: Any) -> voltbound.Result:
    """Reading counts on both sides, since a certificate may need the file's decimals again."""
    return voltbound.solve(voltbound.read(file), engine="ode", **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, help="model files, or folders of them")
    parser.add_argument("--time-limit", type=float, default=120)
    options, runs, conflicts = parser.parse_args(), defaultdict[str, list[_Certified | None]](list), []
    for file, kind, _ in models(options.paths):
        problem = voltbound.read(file)
        solve = partial(read_and_solve, file, time_limit=options.time_limit)
        if kind not in ("LP", "MILP") or (plain := timed(solve))[0].status == "unbounded":
            continue
        with tempfile.TemporaryDirectory() as folder:
            try:
                result, seconds = timed(partial(solve, certificate=(path := Path(folder, "proof.vipr"))))
            except voltbound.InputError:  # a domain has gaps
                continue
            began, run = time.perf_counter(), None
            if result.certificate and path.exists() and voltbound.verify(path, problem):
                size, has_point = path.stat().st_size / 1e6, result.certificate["objective"] is not None
                run = _Certified(has_point, seconds / plain[1], size, time.perf_counter() - began)
        print(file.name, run or result.certificate, file=sys.stderr, flush=True)
        runs[f"Infeasible {kind}" if result.status == "infeasible" else kind].append(run)
        if result.status == "infeasible" and (conflict := solve(conflict=True).conflict):
            bounds = len(conflict["lower_bounds"]) + len(conflict["upper_bounds"])
            sizes = (
                len(problem.row_names),
                len(conflict["rows"]),
                bounds,
                "yes" if conflict["irreducible"] else "not proven",
            )
            conflicts.append(f"| {file.name.partition('.')[0]} | {' | '.join(map(str, sizes))} |")
    print(
        "| Kind | Certified | With an exact point | Time, with against without | Median size (MB) | Median check (s) |"
    )
    print("| --- | --- | --- | --- | --- | --- |")
    for kind, tried in runs.items():
        points, ratios, megabytes, checks = zip(*filter(None, tried), strict=True) if any(tried) else [[]] * 4
        figures = (
            f"{geometric_mean(ratios):.1f} | {median(megabytes):.2g} | {median(checks):.2g}" if ratios else "- | - | -"
        )
        print(f"| {kind} | {len(ratios)} of {len(tried)} | {sum(points)} | {figures} |")
    print(
        "\n| Model | Rows | Rows in the conflict | Bounds in it | Irreducible |\n| --- | --- | --- | --- | --- |",
        *conflicts,
        sep="\n",
    )


if __name__ == "__main__":
    main()
