"""The rows of a comparison, and what they show."""

import csv
import io
import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

from voltbound.circuits.text import printable, with_prefix
from voltbound.results.solve import PROVEN
from voltbound.results.text import tabulated

VERSION = 1
_SHIFT = 1e-3  # seconds added to each time, so that the tiniest models do not decide a profile
_SLACK = 1e-5  # of the objective: what a point may gain from the tolerance of the rows
_FACTORS = (1, 2, 10, 100)
_HEADER = ["model", "solver", "status", "objective", "gap", "nodes", "wall time", "modelled hardware"]


class Run(NamedTuple):
    model: str
    solver: str
    status: str
    objective: float | None
    bound: float | None
    gap: float | None
    nodes: int | None
    seconds: float | None
    modelled_seconds: float | None
    note: str | None


@dataclass(frozen=True)
class Comparison:
    runs: tuple[Run, ...]
    gap: float
    time_limit: float

    @property
    def disagreements(self) -> list[tuple[Run, Run]]:
        """The pairs of proven answers to one model that cannot both be right."""
        pairs = (pair for runs in self._proven().values() for pair in combinations(runs, 2))
        return [(a, b) for a, b in pairs if a.status != b.status or not self._close(a, b)]

    def _close(self, a: Run, b: Run) -> bool:
        if a.objective is None or b.objective is None:
            return True
        allowed = sum(max(run.gap or 0.0, self.gap) for run in (a, b)) + _SLACK
        return abs(a.objective - b.objective) <= allowed * max(1.0, abs(a.objective), abs(b.objective))

    def _proven(self) -> dict[str, list[Run]]:
        proven: dict[str, list[Run]] = {run.model: [] for run in self.runs}
        for run in self.runs:
            proven[run.model] += [run] * (run.status in PROVEN)
        return proven

    @property
    def profile(self) -> dict[str, list[float | None]]:
        """For each solver and model, its wall time over the quickest proof's; None without a proof."""
        ratios: dict[str, list[float | None]] = {run.solver: [] for run in self.runs}
        for runs in self._proven().values():
            times = {run.solver: (run.seconds or 0.0) + _SHIFT for run in runs}
            for solver, found in ratios.items():
                found.append(times[solver] / min(times.values()) if solver in times else None)
        return ratios

    def __str__(self) -> str:
        parts = [tabulated(self.lines())]
        if len(self._proven()) > 1:
            parts.append(tabulated(self.profile_lines()))
        return "\n\n".join([*parts, "\n".join(self.verdicts())])

    def lines(self) -> list[list[str]]:
        lines, previous = [_HEADER], None
        for run in self.runs:
            figures = [
                _shown(value, form) for value, form in zip(run[3:9], (".9g", "", ".1g", "d", "s", "s"), strict=True)
            ]
            names = "" if run.model == previous else run.model, run.solver, run.status
            lines.append([*map(printable, names), figures[0], *figures[2:]])
            previous = run.model
        return lines

    def profile_lines(self) -> list[list[str]]:
        lines = [["solver", "proven", "quickest", *(f"within {factor}x" for factor in _FACTORS[1:])]]
        for solver, ratios in self.profile.items():
            counts = [sum(r is not None and r <= factor for r in ratios) for factor in (math.inf, *_FACTORS)]
            lines.append([printable(solver), f"{counts[0]} of {len(ratios)}", *map(str, counts[1:])])
        return lines

    def verdicts(self) -> list[str]:
        """A line for each model whose answers conflict, and for each run that broke."""
        lines, conflicts = [], {a.model for a, _ in self.disagreements}
        for model, runs in self._proven().items():
            claims = (
                f"{run.solver} says {_shown(run.objective, '.9g') if run.status == 'optimal' else run.status}"
                for run in runs
            )
            lines += [f"DISAGREEMENT on {model}: {'; '.join(claims)}"] if model in conflicts else []
        lines = lines or ["No two proven answers disagree."]
        lines += [f"{r.solver} {r.status} on {r.model}: {r.note}" for r in self.runs if r.status in ("crashed", "hung")]
        return [printable(line) for line in lines]

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {
            "format_version": VERSION,
            "gap": self.gap,
            "time_limit": self.time_limit,
            "runs": [run._asdict() for run in self.runs],
            "disagreements": [{"model": a.model, "solvers": [a.solver, b.solver]} for a, b in self.disagreements],
            "profile": self.profile,
        }

    def to_csv(self) -> str:
        text = io.StringIO()
        rows: list[list[Any]] = [[*Run._fields, "format_version"], *([*map(_inert, run), VERSION] for run in self.runs)]
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()


def _shown(value: Any, form: str) -> str:
    return "-" if value is None else with_prefix(value, "s") if form == "s" else format(value, form)


def _inert(cell: Any) -> Any:
    """A spreadsheet takes text that begins with one of these signs for a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + printable(cell)
