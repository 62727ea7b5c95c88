"""Show on standard error how far a long run has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from voltbound.results.solve import Progress


_SECONDS_BETWEEN_LOG_LINES, _SECONDS_BEFORE_COMPILATION_LINE = 5.0, 3.0


def progress_line(now: "Progress") -> str:
    return (
        f"nodes {now.nodes}   objective {_number(now.objective, '.9g')}   bound {_number(now.bound, '.9g')}   "
        f"gap {_number(now.gap, '.2g')}"
    )


@contextmanager
def live_progress() -> Iterator[Callable[["Progress"], None]]:
    """One line on standard error that is redrawn on a terminal, and added now and then to a log."""
    if not sys.stderr.isatty():
        due = _SECONDS_BETWEEN_LOG_LINES

        def log(now: "Progress") -> None:
            nonlocal due
            if now.seconds >= due:
                due = now.seconds + _SECONDS_BETWEEN_LOG_LINES
                print(f"{now.seconds:5.0f} s   {progress_line(now)}", file=sys.stderr, flush=True)

        yield log
        return

    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner

    latest: list[Progress] = []
    spinner, began = Spinner("dots"), time.monotonic()

    def draw() -> Spinner:
        state = progress_line(latest[0]) if latest else "at the root"
        spinner.update(text=f"{time.monotonic() - began:.0f} s   {state}")
        return spinner

    def remember(now: "Progress") -> None:
        latest[:] = [now]

    with Live(get_renderable=draw, console=Console(stderr=True), transient=True, refresh_per_second=8):
        yield remember


@contextmanager
def compilation_told() -> Iterator[None]:
    """Say that the solver is being compiled, once that has taken a while, and again now and then."""
    from numba.core import event

    class Listener(event.Listener):
        def __init__(self) -> None:
            self.loops, self.due = 0, time.monotonic() + _SECONDS_BEFORE_COMPILATION_LINE

        def on_start(self, _: object) -> None:
            self.loops += 1
            if time.monotonic() >= self.due:
                self.due = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES
                print(f"Compiling the solver's loops, which is done only once: {self.loops} so far", file=sys.stderr)

        def on_end(self, _: object) -> None:
            """Only starts are counted."""

    with event.install_listener("numba:compile", Listener()):
        yield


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


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
