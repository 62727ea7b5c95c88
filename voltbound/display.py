"""Progress and results for a person at a terminal."""

import html
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from circuits.text import printable, with_prefix

if TYPE_CHECKING:
    from voltbound.result import Bounds, Result
    from voltbound.simulation import Simulation

_MOST_VARIABLES = 20
_SECONDS_BETWEEN_LOG_LINES = 5.0
_VERDICTS = {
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


def progress_line(now: "Bounds") -> str:
    return (
        f"nodes {now.nodes}   objective {_number(now.objective, '.9g')}   bound {_number(now.bound, '.9g')}   "
        f"gap {_number(now.gap, '.2g')}"
    )


@contextmanager
def live_progress() -> Iterator[Callable[["Bounds"], None]]:
    """One line on standard error that is redrawn on a terminal, and added now and then to a log."""
    if not sys.stderr.isatty():
        due = _SECONDS_BETWEEN_LOG_LINES

        def log(now: "Bounds") -> None:
            nonlocal due
            if now.seconds >= due:
                due = now.seconds + _SECONDS_BETWEEN_LOG_LINES
                print(f"{now.seconds:5.0f} s   {progress_line(now)}", file=sys.stderr, flush=True)

        yield log
        return

    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner

    latest: list[Bounds] = []
    spinner, began = Spinner("dots"), time.monotonic()

    def draw() -> Spinner:
        state = progress_line(latest[0]) if latest else "at the root (a first run also compiles the solver)"
        spinner.update(text=f"{time.monotonic() - began:.0f} s   {state}")
        return spinner

    def remember(now: "Bounds") -> None:
        latest[:] = [now]

    with Live(get_renderable=draw, console=Console(stderr=True), transient=True, refresh_per_second=8):
        yield remember


@contextmanager
def counting(noun: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal's standard error, and a line now and then in a log."""
    if not sys.stderr.isatty():
        due = 0.0

        def log(done: int, total: int) -> None:
            nonlocal due
            if time.monotonic() >= due or done == total:
                due = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES
                print(f"{done} of {total} {noun} done", file=sys.stderr, flush=True)

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = noun, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(noun, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def tabulated(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def summary(result: "Result") -> str:
    text = _aligned(facts(result))
    return f"{text}\n\n{_plan(result.x, _multipliers(result))}" if result.x and result.objective is not None else text


def summary_html(result: "Result") -> str:
    """For a notebook."""
    rows, x = facts(result), result.x if result.x and result.objective is not None else {}
    plan = [(printable(name), _value(value)) for name, value in _shown(x)]
    plan += [("…", f"{len(x) - len(plan)} more in .x")] * (len(plan) < len(x))
    row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
    tables = ("".join(row.format(*map(html.escape, cells)) for cells in part) for part in (rows, plan) if part)
    return "".join(f'<table class="tex2jax_ignore mathjax_ignore">{table}</table>' for table in tables)


def facts(result: "Result") -> list[tuple[str, str]]:
    lines = [("status", _VERDICTS[result.status] + _STOPS[result.stop])]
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


def simulation_summary(simulation: "Simulation") -> str:
    lines = [("objective", f"{simulation.objective:.7g}, as read" + "; a signal is saturated" * simulation.saturated)]
    if simulation.optimum is None:
        lines.append(("optimum", "none was found for the relaxation"))
    else:
        lines.append(("optimum", f"{simulation.optimum:.7g}, of the relaxation; relative error {simulation.error:.2g}"))
    band, end = f"{100 * simulation.band:g} % of full scale", with_prefix(simulation.times[-1], "s")
    if simulation.settling_time is None:
        lines.append(("settling", f"not to {band} in the {end} that were simulated"))
    else:
        lines.append(("settling", f"{with_prefix(simulation.settling_time, 's')} to {band} (modelled)"))
    lines += [
        ("energy", f"{with_prefix(simulation.energy, 'J')} in that time (modelled)"),
        ("diodes", f"switchings: {len(simulation.switchings)}"),
        ("engine", f"{simulation.engine}, {simulation.network} network"),
        ("hardware", f"{printable(simulation.hardware)}, seed {simulation.seed}"),
    ]
    return f"{_aligned(lines)}\n\n{_plan(simulation.x, {}, '--json')}"


def _aligned(lines: list[tuple[str, str]]) -> str:
    return "\n".join(f"{label:10} {value}" for label, value in lines)


def _multipliers(result: "Result") -> dict[str, float]:
    """Of an economy whose rows bear the names of its sectors."""
    named_alike = result.method == "leontief" and result.duals and result.x and result.duals.keys() == result.x.keys()
    return result.duals if named_alike and result.duals else {}


def _plan(x: dict[str, float], multipliers: dict[str, float], flags: str = "--solution FILE or --json") -> str:
    shown = _shown(x)
    width = max((len(printable(name)) for name, _ in shown), default=0)
    lines = [f"  {printable(name):{width}} = {_value(value)}" for name, value in shown]
    if multipliers:
        width = max(map(len, lines), default=0)
        lines = [
            f"{line:{width}}   multiplier {multipliers[name]:.6g}" for line, (name, _) in zip(lines, shown, strict=True)
        ]
    if len(shown) < len(x):
        rest = "are zero" if len(shown) < _MOST_VARIABLES else "are not shown"
        lines.append(f"  {len(x) - len(shown)} more {rest}; {flags} gives them all")
    return "\n".join(lines)


def _shown(x: dict[str, float]) -> list[tuple[str, float]]:
    """Every variable of a small model, and the first nonzero ones of a large one."""
    return [item for item in x.items() if len(x) <= _MOST_VARIABLES or abs(item[1]) >= 5e-9][:_MOST_VARIABLES]


def _value(value: float) -> str:
    return f"{round(value, 8) + 0.0:.8g}"


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
