"""What `compare` returns: the runs, their disagreements and a performance profile."""

import csv
import io
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.text import printable
from voltbound.digital.tolerances import FEASIBILITY, KNOWN_OPTIMUM_SLACK
from voltbound.results import circuits, crossover
from voltbound.results.break_even import ASSUMED
from voltbound.results.circuits import ComparedCircuit
from voltbound.results.convergence import Curve
from voltbound.results.loop import by_phase
from voltbound.results.run import Run as Run
from voltbound.results.solve import PROVEN, budget_columns
from voltbound.results.text import formatted, tabulated

VERSION = 1
# Seconds added to each time, so that the smallest models do not decide a profile.
_TIME_SHIFT = 1e-3
# The multiples of the quickest time at which the printed profile counts the proofs.
_PROFILE_FACTORS = (1, 2, 10, 100)
# This many fields stand before `format_version` in the CSV, and before the budget. Later ones follow, so none moves.
_FIRST_FIELDS, _BEFORE_BUDGET = 10, 14
_HEADER = ["model", "solver", "status", "objective", "gap", "nodes", "wall time", "modelled hardware"]
_FIGURE_FORMATS = {"objective": ".9g", "gap": ".1g", "nodes": "d", "seconds": "s", "modelled_seconds": "s"}


@dataclass(frozen=True)
class Comparison:
    """The results of several solvers on the same models. `str()` gives the tables that the command prints.

    Attributes:
        runs: One run for each model and solver, and in a loop for each step.
        gap: The relative gap that every solver was asked for.
        time_limit: The time limit of each run, in seconds.
        convergence: If it was asked for, the `points` of true error against time for each `model` and `solver`.
    """

    runs: tuple[Run, ...]
    gap: float
    time_limit: float
    convergence: tuple[Curve, ...] = ()
    _hardware: Mapping[str, Hardware] = field(default_factory=dict, repr=False, compare=False)  # by solver

    @cached_property
    def shown(self) -> list[Run]:
        """The runs of the tables. A loop is cut down to its first step, and the median and the worst of the others."""
        loops: dict[tuple[str, float | None], dict[str, list[Run]]] = {}
        for run in self.runs:
            loops.setdefault((run.model, run.accuracy), {}).setdefault(run.solver, []).append(run)
        if not any(run.step for run in self.runs):
            return list(self.runs)
        phases = (zip(*map(_phases, solvers.values()), strict=True) for solvers in loops.values())
        return [run for loop in phases for phase in loop for run in phase]

    @property
    def disagreements(self) -> list[tuple[Run, Run]]:
        """The pairs of proven runs on one model whose statuses differ, or whose objectives differ beyond their gaps."""
        pairs = (pair for runs in _proven_by_case(self.runs).values() for pair in combinations(runs, 2))
        return [(a, b) for a, b in pairs if a.status != b.status or not self._objectives_agree(a, b)]

    def _objectives_agree(self, a: Run, b: Run) -> bool:
        if a.objective is None or b.objective is None:
            return True
        slack = KNOWN_OPTIMUM_SLACK * max((a.accuracy or 0.0) / FEASIBILITY, 1.0)
        allowed = sum(max(run.gap or 0.0, run.accuracy or self.gap) for run in (a, b)) + slack
        return abs(a.objective - b.objective) <= allowed * max(1.0, abs(a.objective), abs(b.objective))

    @property
    def profile(self) -> dict[str, list[float | None]]:
        """For each solver, its wall time on each model divided by that of the quickest proof, or None if unproven.

        Each time is first increased by 1 ms. These are the ratios of a Dolan-Moré performance profile.
        """
        ratios: dict[str, list[float | None]] = {run.solver: [] for run in self.runs}
        for runs in _proven_by_case(self.shown).values():
            times = {run.solver: (run.seconds or 0.0) + _TIME_SHIFT for run in runs}
            for solver, found in ratios.items():
                found.append(times[solver] / min(times.values()) if solver in times else None)
        return ratios

    @property
    def matches(self) -> list[crossover.Match]:
        """Each proof by a modelled machine, as `run`, with the quickest proof by a digital peer, as `peer`."""
        cases = _by_case(self.shown).values()
        return [match for runs in cases for match in crossover.matches_among(runs, self._hardware)]

    @property
    def circuits(self) -> list[ComparedCircuit]:
        """If circuits were compared, the `name` of each, how many `models` it has `proven`, and its `values`."""
        return circuits.circuits_among(self.runs)

    def __str__(self) -> str:
        if compared := self.circuits:
            remarks = [*circuits.failures(self.runs), *self.conclusions()]
            return "\n\n".join([tabulated(circuits.lines(compared)), circuits.caption(self.runs), "\n".join(remarks)])
        parts = [tabulated(self.lines())]
        if len({(run.model, run.accuracy) for run in self.runs}) > 1:
            parts.append(tabulated(self.profile_lines()))
        if matches := self.matches:
            parts += [tabulated(crossover.lines(matches)), "\n".join(crossover.verdicts(matches))]
        if needs := crossover.needs(matches):
            parts += [tabulated(needs), ASSUMED]
        return "\n\n".join([*parts, "\n".join(self.conclusions())])

    def lines(self) -> list[list[str]]:
        """Format the table of runs.

        Returns:
            The cells of a header, and of a row for each run.
        """
        lines, previous = [_HEADER], None
        for run in self.shown:
            figures = [formatted(getattr(run, name), form) for name, form in _FIGURE_FORMATS.items()]
            names = "" if run.case == previous else run.case, run.solver, run.status
            lines.append([*map(printable, names), *figures])
            previous = run.case
        return lines

    def profile_lines(self) -> list[list[str]]:
        """Format the performance profile.

        Returns:
            The cells of a header, and of a row for each solver that counts the models which it proved at all, quickest,
                and within 2, 10 and 100 times the quickest time.
        """
        lines = [["solver", "proven", "quickest", *(f"within {factor}x" for factor in _PROFILE_FACTORS[1:])]]
        for solver, ratios in self.profile.items():
            counts = [sum(r is not None and r <= factor for r in ratios) for factor in (math.inf, *_PROFILE_FACTORS)]
            lines.append([printable(solver), f"{counts[0]} of {len(ratios)}", *map(str, counts[1:])])
        return lines

    def conclusions(self) -> list[str]:
        """Summarise what went wrong.

        Returns:
            A line for each model whose proven answers disagree, or one line to say that none do; then a line for each
                loop that voltbound did not prove throughout, and each run that crashed or hung.
        """
        lines, conflicts = [], {a.case for a, _ in self.disagreements}
        for model, runs in _proven_by_case(self.runs).items():
            claims = (
                f"{run.solver} says {formatted(run.objective, '.9g') if run.status == 'optimal' else run.status}"
                for run in runs
            )
            lines += [f"DISAGREEMENT on {model}: {'; '.join(claims)}"] if model in conflicts else []
        lines = lines or ["No two proven answers disagree."]
        unproven = Counter(
            (run.solver, run._replace(step=None).case)
            for run in self.runs
            if run.step and run.status not in PROVEN and run.solver in self._hardware and run.status != "unsupported"
        )
        lines += [
            f"{solver} left {count} of the steps of {case} unproven." for (solver, case), count in unproven.items()
        ]
        failed = (run._replace(step=None) for run in self.runs if run.status in ("crashed", "hung"))
        lines += dict.fromkeys(f"{run.solver} {run.status} on {run.case}: {run.note}" for run in failed)
        return [printable(line) for line in lines]

    def to_dict(self) -> dict[str, Any]:
        """Convert to the object that `--json` prints.

        Returns:
            A dictionary with `format_version`, `gap`, `time_limit`, `runs`, `disagreements`, `profile`, `crossover`,
                `circuits` and `convergence`.
        """
        return {
            "format_version": VERSION,
            "gap": self.gap,
            "time_limit": self.time_limit,
            "runs": [run._asdict() for run in self.runs],
            "disagreements": [{"model": a.model, "solvers": [a.solver, b.solver]} for a, b in self.disagreements],
            "profile": self.profile,
            "crossover": [match.to_dict() for match in self.matches],
            "circuits": [
                {"name": circuit.name, "proven": circuit.proven, "models": circuit.models}
                | {name: circuit.median(name) for name in circuit.values}
                for circuit in self.circuits
            ],
            "convergence": [curve.to_dict() for curve in self.convergence],
        }

    def to_csv(self) -> str:
        """Convert to the text that `--csv` writes.

        Returns:
            A header and a row for each run, with `format_version` and the fields of `Run`. A budget has four columns.
        """
        text = io.StringIO()
        names = [name for name in Run._fields if name != "budget"]
        first, second, last = names[:_FIRST_FIELDS], names[_FIRST_FIELDS:_BEFORE_BUDGET], names[_BEFORE_BUDGET:]
        header = [*first, "format_version", *second, *budget_columns(None, "seconds"), *last]
        records = (
            run._asdict() | budget_columns(run.budget, "seconds") | {"format_version": VERSION} for run in self.runs
        )
        rows = [header, *([_escape_formula(record[name]) for name in header] for record in records)]
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()


def _by_case(runs: Sequence[Run]) -> dict[str, list[Run]]:
    cases: dict[str, list[Run]] = {}
    for run in runs:
        cases.setdefault(run.case, []).append(run)
    return cases


def _proven_by_case(runs: Sequence[Run]) -> dict[str, list[Run]]:
    return {case: [run for run in own if run.status in PROVEN] for case, own in _by_case(runs).items()}


def _phases(steps: Sequence[Run]) -> list[Run]:
    """One solver's loop in brief. An unproven step is slower than any other, so it is the worst."""

    def slowness(run: Run) -> float:
        return (run.modelled_seconds or run.seconds or 0.0) if run.status in PROVEN else math.inf

    if not steps[0].step:
        return list(steps)
    # Each solver has its own median and worst step, so their objectives are not to be compared.
    return [
        run._replace(step=phase) if phase == "first" else run._replace(step=phase, objective=None, bound=None)
        for phase, run in by_phase(steps, slowness).items()
    ]


def _escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + printable(cell)
