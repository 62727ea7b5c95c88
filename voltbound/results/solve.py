"""What `solve` returns, and its summary for a terminal or a notebook."""

import html
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from voltbound.analog.board.meter import PARTS
from voltbound.circuits.text import printable, with_prefix
from voltbound.digital.methods.state import Snapshot, Status
from voltbound.digital.termination import Stop
from voltbound.digital.tolerances import FEASIBILITY
from voltbound.results.text import aligned, listed_values, rounded, shown_values

JSON_VERSION = 1
PROVEN = ("optimal", "infeasible", "unbounded")
_MOST_MEMBERS = 40  # of a conflict in the summary
_NOT_IN_JSON = ("history", "_make_deck")


class Progress(NamedTuple):
    """The state of a solve at one moment, in the model's own sense and units.

    Attributes:
        seconds: The wall time since the solve began.
        nodes: The number of nodes so far.
        objective: The objective value of the best feasible point so far, or None.
        bound: The proven bound on the optimum, or None.
    """

    seconds: float
    nodes: int
    objective: float | None
    bound: float | None

    @property
    def gap(self) -> float | None:
        """|objective - bound| / max(1, |objective|), or None if either is missing."""
        if self.objective is None or self.bound is None:
            return None
        return abs(self.objective - self.bound) / max(1.0, abs(self.objective))


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of `solve`. `str()` gives a summary.

    Values are in the model's own sense and units. A missing or infinite number is None.

    Attributes:
        status: `optimal`, `infeasible` or `unbounded`, which are proven; `feasible` or `unknown` if the solve stopped
            with or without a point; or `inaccurate` if a relaxation could not be solved well enough for a proof.
        stop: Why the solve ended: `converged`, `time_limit`, `node_limit`, `pass_limit`, `interrupted` or `stalled`.
        cause: What stood in the way of a proof, if that was a missing bound, a printed rule, a machine's failure or
            the loss of the workers; otherwise None.
        objective: The objective value of the best feasible point.
        bound: The proven bound on the optimum: a lower bound when minimising, and an upper one when maximising.
        gap: |objective - bound| / max(1, |objective|).
        feasibility: The tolerance to which `x` meets each row, as a share of the row's size.
        x: The value of each variable by name, or None. For `unbounded` it is a feasible point.
        duals: For each constraint by name, the change of the objective for a unit rise of its active limit. It is
            given only at the optimum of a convex model that is not a tree, and not if a bound that the model never
            stated is active, such as the edge of a square root's domain.
        reduced_costs: The same for the active bound of each variable.
        engine: The name of the engine that was chosen to solve the relaxations.
        engine_reason: Why `engine="auto"` chose `ode`, or None.
        method: The method that ran, such as `branch`.
        network: The family of the circuit, or None on a digital engine.
        hardware: The name of the hardware description, or None on a digital engine.
        seed: The seed of the component errors. It is None unless nonideal hardware was modelled.
        timing: `transient` if each pass followed the circuit's true transient, `steady` if it jumped to rest, or None
            on a digital engine.
        passes: How often a network was left to settle and then read.
        soft_starts: How many of those began with soft diodes, which is an interior-point method and no transient.
        modelled_seconds: The time that the hardware and its controller would take. It is None for ideal hardware under
            `steady` timing, and for a machine of your own.
        modelled_joules: The energy that the hardware would use, or None likewise.
        modelled_cost: The price or area of the parts of the largest network that was loaded, in the hardware's own
            unit. It is None if the hardware states no costs.
        measured_seconds: The wall time that passed between the requests to a board on a serial port and its replies.
            It is None on any other engine.
        budget: The seconds of `settling`, `conversion`, `programming` and `digital` work, which add up to
            `modelled_seconds`; or None likewise.
        energy_budget: The joules of the same four parts, which add up to `modelled_joules`; or None likewise.
        digital_budget: The counted seconds of digital work, by job; or None likewise.
        controller: Whether the digital part of the budget was `counted` or `measured`; or None likewise.
        nodes: The number of search-tree nodes. For `nested`, the number of programs solved.
        iterations: The rounds or steps of the method, and 0 for `branch`.
        betas: The support method's bound on suboptimality at each step, for each pattern of signs of the variable
            columns' multipliers, such as "+-". It is None for other methods.
        seconds: The wall time, without reading the model, starting ngspice or compiling.
        relaxations: The number of convex programs that each engine solved, by name. Every digital iteration that
            moves a point is counted too, under a name of its own.
        certificate: None unless one was asked for. Then it has the `file` that was written, the exactly proven
            `bound`, the `objective` of an exactly feasible point, and the number of `steps`. If there is no
            certificate those are None, and `reason` says why.
        conflict: None unless one was asked for and the model is infeasible. Then it has the `rows` with their two
            limits, and the `lower_bounds` and `upper_bounds`, each by name; and whether the set is `irreducible`.
            If some of those rows are indicators or special ordered sets, `logic` states each of them by name.
        reading: The machine's last reading by name, clipped to the bounds, if a limit ended a loop's step or a solve
            with `pass_limit` before the reading met the rows. It is no feasible point. Otherwise it is None.
        violation: How far `reading` misses its worst row, as a share of the row's size, or None likewise.
        history: The progress of the solve, as named tuples `(seconds, nodes, objective, bound)` that also have a `gap`.
            The last is the final state.
    """

    status: Status
    stop: Stop
    cause: str | None = field(default=None, repr=False)
    objective: float | None
    bound: float | None
    gap: float | None
    feasibility: float = field(default=FEASIBILITY, repr=False)
    x: dict[str, float] | None = field(repr=False)
    duals: dict[str, float] | None = field(repr=False)
    reduced_costs: dict[str, float] | None = field(repr=False)
    engine: str
    engine_reason: str | None = field(repr=False)
    method: str
    network: str | None
    hardware: str | None
    seed: int | None = field(repr=False)
    timing: str | None = None
    passes: int
    soft_starts: int = field(default=0, repr=False)
    modelled_seconds: float | None
    modelled_joules: float | None
    modelled_cost: float | None = field(default=None, repr=False)
    measured_seconds: float | None = field(default=None, repr=False)
    budget: dict[str, float] | None = field(default=None, repr=False)
    energy_budget: dict[str, float] | None = field(default=None, repr=False)
    digital_budget: dict[str, float] | None = field(default=None, repr=False)
    controller: str | None = field(default=None, repr=False)
    nodes: int
    iterations: int
    betas: dict[str, list[float | None]] | None = field(repr=False)
    seconds: float
    relaxations: dict[str, int]
    certificate: dict[str, Any] | None = field(default=None, repr=False)
    conflict: dict[str, Any] | None = field(default=None, repr=False)
    reading: dict[str, float] | None = field(default=None, repr=False)
    violation: float | None = field(default=None, repr=False)
    history: tuple[Progress, ...] = field(repr=False)
    _make_deck: Callable[[], str] | None = field(repr=False, compare=False)

    @property
    def proven(self) -> bool:
        """Whether the status is `optimal`, `infeasible` or `unbounded`."""
        return self.status in PROVEN

    @property
    def values(self) -> np.ndarray | None:
        """The point `x` as a NumPy array, in the order of `problem.names`; None if there is no point."""
        return None if self.x is None else np.array(list(self.x.values()), dtype=float)

    @property
    def failed_deck(self) -> str | None:
        """A SPICE netlist, for `ngspice -b`, of the last relaxation that did not settle; None if there was none."""
        return self._make_deck() if self._make_deck else None

    def __str__(self) -> str:
        return summary(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return summary_html(self)

    def to_dict(self) -> dict[str, Any]:
        """Convert to the object that `--json` prints.

        Returns:
            A dictionary of `format_version` and every field but `history`.
        """
        return {"format_version": JSON_VERSION} | {
            key: value for key, value in vars(self).items() if key not in _NOT_IN_JSON
        }


def budget_columns(budget: Mapping[str, float] | None, unit: str) -> dict[str, float | None]:
    """A budget as the columns of a CSV, such as `settling_seconds`."""
    return {f"{part}_{unit}": budget[part] if budget else None for part in PARTS}


def in_model_sense(progress: Snapshot, maximize: bool) -> Progress:
    """Convert a snapshot from the solver's minimisation to the model's sense, with None for an infinite value."""
    objective, bound = (
        float(-value if maximize else value) + 0.0 if math.isfinite(value) else None
        for value in (progress.objective, progress.bound)
    )
    return Progress(seconds=progress.seconds, nodes=progress.nodes, objective=objective, bound=bound)


_STATUSES = {
    "optimal": "optimal (proven)",
    "infeasible": "infeasible (proven: no point meets the constraints)",
    "unbounded": "unbounded (proven: the objective improves without limit)",
    "feasible": "feasible, not proven optimal",
    "inaccurate": "inaccurate",
    "unknown": "unknown, no feasible point found",
}

_REMEDIES = "; try another --engine or --hardware, or --rescue"
_STOPS = {
    "converged": "",
    "time_limit": ": stopped at the time limit",
    "node_limit": ": stopped at the node limit",
    "pass_limit": ": stopped at the pass limit",
    "interrupted": ": interrupted",
    "stalled": ": a relaxation did not settle well enough for a proof" + _REMEDIES,
}


def summary(result: Result) -> str:
    text = aligned(facts(result))
    if members := conflict_members(result):
        lines = [f"  {kind:10} {printable(name)} {limit}" for kind, name, limit in members[:_MOST_MEMBERS]]
        lines += [f"  {len(members) - len(lines)} more; --json gives them all"] * (len(members) > len(lines))
        return "\n".join([text, "", *lines])
    return (
        f"{text}\n\n{listed_values(result.x, _multipliers(result))}"
        if result.x and result.objective is not None
        else text
    )


def summary_html(result: Result) -> str:
    """Return the summary as HTML tables, for a notebook."""
    rows, x = facts(result), result.x if result.x and result.objective is not None else {}
    values = [(printable(name), rounded(value)) for name, value in shown_values(x)]
    values += [("…", f"{len(x) - len(values)} more in .x")] * (len(values) < len(x))
    row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
    tables = ("".join(row.format(*map(html.escape, cells)) for cells in part) for part in (rows, values) if part)
    return "".join(f'<table class="tex2jax_ignore mathjax_ignore">{table}</table>' for table in tables)


def facts(result: Result) -> list[tuple[str, str]]:
    """Return the lines of the summary, each as a label and its text."""
    stop = _STOPS[result.stop]
    if result.cause and result.stop == "stalled":
        stop = f": {printable(result.cause)}" + (_REMEDIES if result.status == "inaccurate" else "")
    lines = [("status", _STATUSES[result.status] + stop)]
    if result.cause and result.stop != "stalled":
        lines.append(("cause", printable(result.cause)))
    for label, value in (("objective", result.objective), ("bound", result.bound)):
        if value is not None:
            lines.append((label, f"{value:.10g}"))
    if result.gap is not None:
        lines.append(("gap", f"{result.gap:.2g}"))
    if result.x is not None and result.feasibility != FEASIBILITY:
        lines.append(("rows", f"hold to {result.feasibility:g}"))
    if result.violation is not None:
        lines.append(("reading", f"within its bounds, but misses a row by {result.violation:.2g}; --json gives it"))
    if result.certificate:
        lines.append(("exactly", printable(_certified(result.certificate))))
    if conflict := result.conflict:
        rows, bounds = len(conflict["rows"]), len(conflict["lower_bounds"]) + len(conflict["upper_bounds"])
        minimal = (
            "irreducible: without any one, the rest can be met" if conflict["irreducible"] else "not proven irreducible"
        )
        lines.append(("conflict", f"constraints: {rows}; bounds: {bounds}; {minimal}"))
    lines.append(("engine", result.engine + (f", {result.network} network" if result.network else "")))
    if result.method != "branch":
        lines.insert(-1, ("method", f"{result.method}, {result.iterations} iterations"))
    if result.engine_reason:
        lines.append(("because", printable(result.engine_reason)))
    engines = [name for name in result.relaxations if name in (result.engine, "highs")]
    solved = ", ".join(f"{result.relaxations[name]} on {name}" for name in engines)
    if digital := [f"{count} {name}" for name, count in result.relaxations.items() if name not in engines]:
        solved += f"; digital steps: {', '.join(digital)}"
    lines.append(("work", f"nodes: {result.nodes}; relaxations: {solved}; wall time: {result.seconds:.3g} s"))
    if result.modelled_seconds is not None and result.modelled_joules is not None:
        seed = "" if result.seed is None else f", seed {result.seed}"
        machine = f"{printable(str(result.hardware))}{seed}, {result.timing} timing"
        lines.append(("hardware", f"{machine}; passes: {result.passes}"))
        spent = f"{with_prefix(result.modelled_seconds, 's')} and {with_prefix(result.modelled_joules, 'J')}"
        parts = f", whose parts cost {result.modelled_cost:.3g}" if result.modelled_cost else ""
        lines.append(("modelled", f"{spent} on that hardware{parts}"))
        if result.budget and result.modelled_seconds:
            parts = ", ".join(f"{part} {with_prefix(seconds, 's')}" for part, seconds in result.budget.items())
            lines.append(("of which", parts + " (measured on this processor)" * (result.controller == "measured")))
    if result.measured_seconds is not None:
        lines.append(("measured", f"{with_prefix(result.measured_seconds, 's')} on the board and its port"))
    return lines


def _certified(certificate: Mapping[str, Any]) -> str:
    if not certificate["file"]:
        return f"not certified, because {certificate['reason']}"
    bound, objective = certificate["bound"], certificate["objective"]
    point = "no exactly feasible point was recovered" if objective is None else f"a point of {objective:.12g}"
    return f"{certificate['file']} proves " + (
        "infeasibility" if bound is None else f"the bound {bound:.12g}, and {point}"
    )


def conflict_members(result: Result) -> list[tuple[str, str, str]]:
    """The kind, the name and the limits of each member of the conflict, if there is one."""
    if not (conflict := result.conflict):
        return []
    members: list[Any] = [("constraint", name, *limits) for name, limits in conflict["rows"].items()]
    members += [("bound", name, bound, None) for name, bound in conflict["lower_bounds"].items()]
    members += [("bound", name, None, bound) for name, bound in conflict["upper_bounds"].items()]
    logic = conflict.get("logic", {})
    return [
        (kind, name, logic[name] if kind == "constraint" and name in logic else _limits(lower, upper))
        for kind, name, lower, upper in members
    ]


def _limits(lower: float | None, upper: float | None) -> str:
    if lower is not None and lower == upper:
        return f"= {lower:.10g}"
    return " and ".join(f"{sign} {end:.10g}" for sign, end in ((">=", lower), ("<=", upper)) if end is not None)


def _multipliers(result: Result) -> dict[str, float]:
    """Return the duals to print beside the variables: only for a Leontief model with rows named like them."""
    named_alike = result.method == "leontief" and result.duals and result.x and result.duals.keys() == result.x.keys()
    return result.duals if named_alike and result.duals else {}
