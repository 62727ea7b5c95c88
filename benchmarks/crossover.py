"""Where the modelled machines beat digital solvers, cold and in loops. See docs/explanation/timing.md."""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

import voltbound
from benchmarks.families import FAMILIES
from voltbound.circuits.text import with_prefix
from voltbound.comparison import solvers
from voltbound.comparison.isolation import Worker
from voltbound.comparison.job import Case, Job, Outcome
from voltbound.comparison.race import gathered
from voltbound.comparison.solver_result import Limits
from voltbound.formats.steps import steps_of
from voltbound.output.plots.crossover import draw_families
from voltbound.results.comparison import Comparison
from voltbound.results.crossover import ABLATION, Match, grouped, largest_part, rounded_ratio
from voltbound.results.run import Run
from voltbound.results.solve import PROVEN

_DISCRETE = ("MILP", "MIQP", "nonlinear")


class Entry(NamedTuple):
    """A model of the race. The first step of its loop is its cold solve, unless it has a case for that."""

    family: str
    rank: int  # of its size within the family
    name: str
    cases: list[Case]


def _entry(family: str, rank: int, name: str, case: Case) -> Entry:
    """A search needs its presolve and cuts when it is cold, and a loop has neither."""
    cold = [case._replace(name=f"{name}, cold", steps=None)] * bool(case.steps and case.kind in _DISCRETE)
    return Entry(family, rank, name, [*cold, case._replace(name=name)])


def _entries(options: argparse.Namespace, folder: str) -> Iterator[Entry]:
    for family in options.families:
        for rank, size in enumerate(FAMILIES[family].sizes[: options.sizes]):
            problem, step = FAMILIES[family].build(size, np.random.default_rng(size))
            file = Path(folder, f"{family} {size}{'.toml' if family == 'turbines' else '.mps'}")
            voltbound.write(problem, file)
            case = Case.of(file, problem, steps=[step() for _ in range(options.steps)])
            yield _entry(family, rank, file.stem, case)
    for file, *steps in options.model:
        problem = voltbound.read(file)
        case = Case.of(file, problem, steps=steps_of(steps[0], problem) if steps else None)
        yield _entry("given models", 0, file.name, case)


def _raced(entries: Sequence[Entry], options: argparse.Namespace) -> Comparison:
    """Small models go first, and at the end of the time the rest are left out."""
    compared = solvers.peers(None) + solvers.ours(["ode"], options.hardware, ["auto"], 0, options.timing)
    began, jobs, outcomes, failed = time.monotonic(), list[Job](), list[Outcome](), set()
    turns = [
        (entry, accuracy, case)
        for entry in sorted(entries, key=lambda entry: entry.rank)
        for accuracy in options.accuracy
        for case in entry.cases
    ]
    with closing(Worker()) as worker:
        for entry, accuracy, case in turns:
            for solver in compared:
                key = entry.family if entry.family in FAMILIES else entry.name, solver.name, accuracy, not case.steps
                if time.monotonic() - began > 60 * options.minutes:
                    break
                if (solver.flags and key in failed) or (solver.name == "SCIP" and case.kind not in _DISCRETE):
                    continue  # only the simulation of a machine takes long enough to be worth sparing
                jobs.append(Job(case, solver, Limits(accuracy, options.time_limit, accuracy), accuracy))
                outcomes.append(worker.run(jobs[-1]))
                if not any(result.status in PROVEN for result in outcomes[-1].results):
                    failed.add(key)
            print(f"{time.monotonic() - began:4.0f} s: {case.name} at {accuracy:g}", file=sys.stderr)
    return gathered(jobs, outcomes, min(options.accuracy), options.time_limit)


def _belongs(run: Run, entry: Entry, loop: bool) -> bool:
    if loop:
        return run.model == entry.name and run.step == "median"
    return run.model == entry.cases[0].name and run.step in (None, "first")


def _table(entries: Sequence[Entry], comparison: Comparison, options: argparse.Namespace) -> Iterator[str]:
    """A row for each model, cold and in its loop. A cell has a figure for each accuracy."""
    machines, matches = [f"voltbound ode {name}" for name in options.hardware], comparison.matches
    header = ["Model", "Solve", "Quickest peer", "Ablation", *(f"`{name}`" for name in options.hardware)]
    yield f"Times over the quickest peer's, at {' / '.join(f'{level:g}' for level in options.accuracy)}.\n"
    yield f"| {' | '.join(header)} |\n" + "| --- " * len(header) + "|"
    for entry in entries:
        for loop in (False, True) if entry.cases[-1].steps else (False,):
            runs = {(run.solver, run.accuracy): run for run in comparison.shown if _belongs(run, entry, loop)}
            peers = {match.run.accuracy: match.peer for match in matches if _belongs(match.run, entry, loop)}
            peer = peers.get(options.accuracy[0])
            cells = [entry.name, "loop" if loop else "cold"]
            cells.append(f"{with_prefix(peer.seconds or 0.0, 's')}, {peer.solver}" if peer else "-")
            for solver in (ABLATION, *machines):
                cells.append(" / ".join(_cell(runs.get((solver, at)), peers.get(at)) for at in options.accuracy))
            yield f"| {' | '.join(cells)} |"


def _cell(run: Run | None, peer: Run | None) -> str:
    if run is None or run.status not in PROVEN:
        return "not run" if run is None else "-" if run.status == "unsupported" else "unproven"
    return rounded_ratio((run.modelled_seconds or run.seconds or 0.0) / peer.seconds) if peer and peer.seconds else "-"


def _summary(matches: Sequence[Match]) -> Iterator[str]:
    for (solver,), own in grouped(matches, "solver").items():
        best, watts = min(own, key=lambda match: match.ratio), median(match.break_even_watts for match in own)
        yield (
            f"As modelled, {solver} wins {sum(match.ratio < 1 for match in own)} of {len(own)}. Its best ratio is "
            f"{rounded_ratio(best.ratio)}, over {best.peer.solver} on {best.run.case}. The largest part is "
            f"{largest_part(own)}, and the median break-even power {with_prefix(watts, 'W')}."
        )


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--plot", type=Path, default=Path("docs/images/crossover.png"))
    add("--csv", type=Path, help="write a row for each run and step")
    add("--families", nargs="*", choices=FAMILIES, default=list(FAMILIES), metavar="NAME")
    add("--sizes", type=int, help="take only so many of each family's sizes, from the smallest")
    add("--model", nargs="+", type=Path, action="append", default=[], metavar="FILE", help="a model, and any steps")
    add("--hardware", nargs="+", default=["bench", "chip", "fabricated"], metavar="PRESET")
    add("--accuracy", nargs="+", type=float, default=[1e-6, 1e-2])
    add("--timing", default="transient", help="steady is quicker to simulate, but overcharges the settling")
    add("--steps", type=int, default=5, help="of a generated loop, with its first")
    add("--time-limit", type=float, default=15, help="seconds of wall time for each step")
    add("--minutes", type=float, default=15, help="after which no further run is begun")
    return parser.parse_args()


def main() -> None:
    options = _options()
    with tempfile.TemporaryDirectory() as folder:
        entries = list(_entries(options, folder))
        comparison = _raced(entries, options)
    families, matches = dict[str, list[Match]](), comparison.matches
    for entry in entries:
        own = (match for match in matches if any(_belongs(match.run, entry, loop) for loop in (False, True)))
        families.setdefault(entry.family, []).extend(own)
    matches = [match for own in families.values() for match in own]
    print(*_table(entries, comparison, options), "", *_summary(matches), *comparison.conclusions(), sep="\n")
    if options.csv:
        options.csv.write_text(comparison.to_csv())
    if matches:
        options.plot.write_bytes(draw_families(families, options.plot.suffix))


if __name__ == "__main__":
    try:
        main()
    except voltbound.InputError as error:
        sys.exit(str(error))
