"""What a solve returns."""

import html
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from voltbound.circuits.text import printable, with_prefix
from voltbound.digital.methods.state import Snapshot, Status
from voltbound.digital.termination import Stop
from voltbound.results.text import aligned, listed_values, rounded, shown_values

JSON_VERSION = 1
PROVEN = ("optimal", "infeasible", "unbounded")
_APART = ("history", "_make_deck")


class Progress(NamedTuple):
    """The best objective and the proven bound at one moment of a solve. Either may be None."""

    seconds: float
    nodes: int
    objective: float | None
    bound: float | None

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.bound is None:
            return None
        return abs(self.objective - self.bound) / max(1.0, abs(self.objective))


@dataclass(frozen=True, kw_only=True)
class Result:
    """Values are in the model's own sense and units. docs/usage.md describes each field."""

    status: Status
    stop: Stop
    objective: float | None
    bound: float | None
    gap: float | None
    x: dict[str, float] | None = field(repr=False)
    duals: dict[str, float] | None = field(repr=False)
    reduced_costs: dict[str, float] | None = field(repr=False)
    engine: str
    engine_reason: str | None = field(repr=False)
    method: str
    network: str | None
    hardware: str | None
    seed: int | None = field(repr=False)
    passes: int
    modelled_seconds: float | None
    modelled_joules: float | None
    nodes: int
    iterations: int
    betas: dict[str, list[float | None]] | None = field(repr=False)
    seconds: float
    relaxations: dict[str, int]
    history: tuple[Progress, ...] = field(repr=False)
    _make_deck: Callable[[], str] | None = field(repr=False, compare=False)

    @property
    def proven(self) -> bool:
        return self.status in PROVEN

    @property
    def failed_deck(self) -> str | None:
        """A deck for `ngspice -b` of the last relaxation that did not settle, if there was one."""
        return self._make_deck() if self._make_deck else None

    def __str__(self) -> str:
        return summary(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return summary_html(self)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints: every field but the history and the deck."""
        return {"format_version": JSON_VERSION} | {key: value for key, value in vars(self).items() if key not in _APART}


def in_model_sense(progress: Snapshot, maximize: bool) -> Progress:
    objective, bound = (
        float(-value if maximize else value) + 0.0 if math.isfinite(value) else None
        for value in (progress.objective, progress.bound)
    )
    return Progress(progress.seconds, progress.nodes, objective, bound)


_STATUSES = {
    "optimal": "optimal (proven)",
    "infeasible": "infeasible (proven: no point meets the constraints)",
    "unbounded": "unbounded (proven: the objective improves without limit)",
    "feasible": "feasible, not proven optimal",
    "inaccurate": "inaccurate",
    "unknown": "unknown, no feasible point found",
}

_STOPS = {
    "converged": "",
    "time_limit": ": stopped at the time limit",
    "node_limit": ": stopped at the node limit",
    "interrupted": ": interrupted",
    "stalled": ": a relaxation did not settle well enough for a proof; try another --engine or --hardware, or --rescue",
}


def summary(result: Result) -> str:
    text = aligned(facts(result))
    return (
        f"{text}\n\n{listed_values(result.x, _multipliers(result))}"
        if result.x and result.objective is not None
        else text
    )


def summary_html(result: Result) -> str:
    """For a notebook."""
    rows, x = facts(result), result.x if result.x and result.objective is not None else {}
    plan = [(printable(name), rounded(value)) for name, value in shown_values(x)]
    plan += [("…", f"{len(x) - len(plan)} more in .x")] * (len(plan) < len(x))
    row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
    tables = ("".join(row.format(*map(html.escape, cells)) for cells in part) for part in (rows, plan) if part)
    return "".join(f'<table class="tex2jax_ignore mathjax_ignore">{table}</table>' for table in tables)


def facts(result: Result) -> list[tuple[str, str]]:
    lines = [("status", _STATUSES[result.status] + _STOPS[result.stop])]
    for label, value in (("objective", result.objective), ("bound", result.bound)):
        if value is not None:
            lines.append((label, f"{value:.10g}"))
    if result.gap is not None:
        lines.append(("gap", f"{result.gap:.2g}"))
    lines.append(("engine", result.engine + (f", {result.network} network" if result.network else "")))
    if result.method != "branch":
        lines.insert(-1, ("method", f"{result.method}, {result.iterations} iterations"))
    if result.engine_reason:
        lines.append(("because", printable(result.engine_reason)))
    solved = ", ".join(f"{count} on {engine}" for engine, count in result.relaxations.items())
    lines.append(("work", f"nodes: {result.nodes}; relaxations: {solved}; wall time: {result.seconds:.3g} s"))
    if result.modelled_seconds is not None and result.modelled_joules is not None:
        lines.append(("hardware", f"{printable(str(result.hardware))}, seed {result.seed}; passes: {result.passes}"))
        spent = f"{with_prefix(result.modelled_seconds, 's')} and {with_prefix(result.modelled_joules, 'J')}"
        lines.append(("modelled", f"{spent} on that hardware, with conversion and reprogramming"))
    return lines


def _multipliers(result: Result) -> dict[str, float]:
    """Of an economy whose rows bear the names of its sectors."""
    named_alike = result.method == "leontief" and result.duals and result.x and result.duals.keys() == result.x.keys()
    return result.duals if named_alike and result.duals else {}
