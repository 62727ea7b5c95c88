"""What `compare` returns: the runs, their disagreements and a performance profile."""

import csv
import io
import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

from voltbound.circuits.text import printable
from voltbound.digital.tolerances import KNOWN_OPTIMUM_SLACK
from voltbound.results.solve import PROVEN
from voltbound.results.text import formatted, tabulated

VERSION = 1
# Seconds added to each time, so that the smallest models do not decide a profile.
_TIME_SHIFT = 1e-3
# The multiples of the quickest time at which the printed profile counts the proofs.
_PROFILE_FACTORS = (1, 2, 10, 100)
_HEADER = ["model", "solver", "status", "objective", "gap", "nodes", "wall time", "modelled hardware"]
_FIGURE_FORMATS = {"objective": ".9g", "gap": ".1g", "nodes": "d", "seconds": "s", "modelled_seconds": "s"}


class Run(NamedTuple):
    """One solver's outcome on one model. A figure that the solver did not give is None.

    Attributes:
        model: The name of the model.
        solver: The name of the solver.
        status: A status as in `Result`, or `unsupported`, `crashed` or `hung`.
        objective: The objective value of the best point found.
        bound: The solver's bound on the optimum.
        gap: |objective - bound| / max(1, |objective|).
        nodes: The number of search-tree nodes.
        seconds: The wall time.
        modelled_seconds: The time that the modelled analog hardware would take.
        note: A remark, such as why the model is unsupported or the run failed.
    """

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
    """The results of several solvers on the same models. `str()` gives the tables that the command prints.

    Attributes:
        runs: One run for each model and solver.
        gap: The relative gap that every solver was asked for.
        time_limit: The time limit of each run, in seconds.
    """

    runs: tuple[Run, ...]
    gap: float
    time_limit: float

    @property
    def disagreements(self) -> list[tuple[Run, Run]]:
        """The pairs of proven runs on one model whose statuses differ, or whose objectives differ beyond their gaps."""
        pairs = (pair for runs in self._proven_by_model().values() for pair in combinations(runs, 2))
        return [(a, b) for a, b in pairs if a.status != b.status or not self._objectives_agree(a, b)]

    def _objectives_agree(self, a: Run, b: Run) -> bool:
        if a.objective is None or b.objective is None:
            return True
        allowed = sum(max(run.gap or 0.0, self.gap) for run in (a, b)) + KNOWN_OPTIMUM_SLACK
        return abs(a.objective - b.objective) <= allowed * max(1.0, abs(a.objective), abs(b.objective))

    def _proven_by_model(self) -> dict[str, list[Run]]:
        proven: dict[str, list[Run]] = {run.model: [] for run in self.runs}
        for run in self.runs:
            proven[run.model] += [run] * (run.status in PROVEN)
        return proven

    @property
    def profile(self) -> dict[str, list[float | None]]:
        """For each solver, its wall time on each model divided by that of the quickest proof, or None if unproven.

        Each time is first increased by 1 ms. These are the ratios of a Dolan-Moré performance profile.
        """
        ratios: dict[str, list[float | None]] = {run.solver: [] for run in self.runs}
        for runs in self._proven_by_model().values():
            times = {run.solver: (run.seconds or 0.0) + _TIME_SHIFT for run in runs}
            for solver, found in ratios.items():
                found.append(times[solver] / min(times.values()) if solver in times else None)
        return ratios

    def __str__(self) -> str:
        parts = [tabulated(self.lines())]
        if len(self._proven_by_model()) > 1:
            parts.append(tabulated(self.profile_lines()))
        return "\n\n".join([*parts, "\n".join(self.conclusions())])

    def lines(self) -> list[list[str]]:
        """Format the table of runs.

        Returns:
            The cells of a header, and of a row for each run.
        """
        lines, previous = [_HEADER], None
        for run in self.runs:
            figures = [formatted(getattr(run, name), form) for name, form in _FIGURE_FORMATS.items()]
            names = "" if run.model == previous else run.model, run.solver, run.status
            lines.append([*map(printable, names), *figures])
            previous = run.model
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
                run that crashed or hung.
        """
        lines, conflicts = [], {a.model for a, _ in self.disagreements}
        for model, runs in self._proven_by_model().items():
            claims = (
                f"{run.solver} says {formatted(run.objective, '.9g') if run.status == 'optimal' else run.status}"
                for run in runs
            )
            lines += [f"DISAGREEMENT on {model}: {'; '.join(claims)}"] if model in conflicts else []
        lines = lines or ["No two proven answers disagree."]
        lines += [f"{r.solver} {r.status} on {r.model}: {r.note}" for r in self.runs if r.status in ("crashed", "hung")]
        return [printable(line) for line in lines]

    def to_dict(self) -> dict[str, Any]:
        """Convert to the object that `--json` prints.

        Returns:
            A dictionary with `format_version`, `gap`, `time_limit`, `runs`, `disagreements` and `profile`.
        """
        return {
            "format_version": VERSION,
            "gap": self.gap,
            "time_limit": self.time_limit,
            "runs": [run._asdict() for run in self.runs],
            "disagreements": [{"model": a.model, "solvers": [a.solver, b.solver]} for a, b in self.disagreements],
            "profile": self.profile,
        }

    def to_csv(self) -> str:
        """Convert to the text that `--csv` writes.

        Returns:
            A header and a row for each run, with the fields of `Run` and `format_version`.
        """
        text = io.StringIO()
        rows: list[list[Any]] = [
            [*Run._fields, "format_version"],
            *([*map(_escape_formula, run), VERSION] for run in self.runs),
        ]
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()


def _escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + printable(cell)
