"""The log of a solve: the model, a table of progress and the outcome. The methods add their own lines."""

import logging
import math
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from voltbound.analog.board.meter import Meter
from voltbound.circuits.text import printable
from voltbound.digital.model.model import Model
from voltbound.digital.model.tree import distinct_nodes
from voltbound.digital.model.tree_model import AnyModel
from voltbound.numerics.arrays import Floats
from voltbound.results.solve import Progress, Result, facts
from voltbound.version import __version__

_log = logging.getLogger(__name__)
_SECONDS_BETWEEN_ROWS = 2.0  # unless a better point is found, or the count of steps has doubled
_ROWS_BETWEEN_HEADINGS = 25
_ROW = "%1s %8s %11s %9s %16s %16s %9s %9s"


class _StandardError(logging.StreamHandler):
    """Shows the records of the thread that made it, so that solves in other threads stay silent."""

    _lock = threading.Lock()
    _level_before = logging.NOTSET

    def __init__(self, level: int) -> None:
        super().__init__(sys.stderr)
        self.setLevel(level)
        thread = threading.get_ident()
        self.addFilter(lambda record: record.thread == thread)

    def format(self, record: logging.LogRecord) -> str:
        return printable(record.getMessage())

    def attach(self, attached: bool) -> None:
        """Add or remove this handler, and keep the logger's level as low as any such handler needs."""
        logger = logging.getLogger("voltbound")
        with self._lock:
            if not any(isinstance(handler, _StandardError) for handler in logger.handlers):
                _StandardError._level_before = logger.level
            (logger.addHandler if attached else logger.removeHandler)(self)
            logger.setLevel(_StandardError._level_before)
            if levels := [handler.level for handler in logger.handlers if isinstance(handler, _StandardError)]:
                logger.setLevel(min(*levels, logger.getEffectiveLevel()))


@contextmanager
def shown(verbose: int) -> Iterator[None]:
    """Print the log on standard error: 1 shows the records at INFO, and 2 those at DEBUG too."""
    if not verbose:
        yield
        return
    handler = _StandardError(logging.INFO if verbose == 1 else logging.DEBUG)
    handler.attach(True)
    try:
        yield
    finally:
        handler.attach(False)


def log_model(model: AnyModel) -> None:
    if not _log.isEnabledFor(logging.INFO):
        return
    _log.info("voltbound %s", __version__)
    if isinstance(model, Model):
        program = model.program
        _log.info("Model: %s, with %d nonzeros", model, program.nonzeros)
        limits = np.stack([program.lower, program.upper])
        parts = {"matrix": [program.matrix.data], "cost": [program.cost], "quadratic": [program.quadratic.data]}
        parts |= {"bounds": [limits[:, program.rows :]], "row limits": [limits[:, : program.rows]]}
    else:
        _log.info("Model: %s", model)
        nodes = list(distinct_nodes(model.root))
        parts = {"matrix": [node.matrix.data for node in nodes], "cost": [node.cost for node in nodes]}
        parts["bounds"] = [side[node.rows :] for node in nodes for side in (node.lower, node.upper)]
        parts["row limits"] = [side[: node.rows] for node in nodes for side in (node.lower, node.upper)]
    _log.info("Coefficient ranges:")
    for name, arrays in parts.items():
        if len(sizes := _magnitudes(arrays)):
            _log.info("  %-10s [%.0e, %.0e]", name, sizes.min(), sizes.max())


def log_choice(method: str, engine: str, circuit: str | None, fallback_reason: str | None) -> None:
    _log.info("Method: %s, on the engine %s%s", method, engine, f" ({circuit})" if circuit else "")
    if fallback_reason:
        _log.info("  The engine is %s because %s", engine, fallback_reason)


def log_result(result: Result) -> None:
    if _log.isEnabledFor(logging.INFO):
        for label, text in facts(result):
            _log.info("%s: %s", label.capitalize(), text)


class ProgressTable:
    """A row for each better point (marked *), and others ever more rarely. Values are in the model's own sense."""

    def __init__(self, meter: Meter) -> None:
        self.enabled = _log.isEnabledFor(logging.INFO)
        self._meter, self._rows = meter, 0
        self._objective: float | None = None
        self._cells: tuple[object, ...] = ()  # of the last row
        self._due_seconds, self._due_steps = math.inf, 0

    def add(self, now: Progress, iterations: int, last: bool = False) -> None:
        better, steps = now.objective not in (None, self._objective), now.nodes + iterations
        if not (self.enabled and (last or better or now.seconds >= self._due_seconds or steps >= self._due_steps)):
            return
        values = _cell(now.objective, ".9g"), _cell(now.bound, ".9g"), _cell(now.gap, ".2g")
        cells = now.nodes, iterations, self._meter.passes, *values
        if last and cells == self._cells:
            return
        if self._rows % _ROWS_BETWEEN_HEADINGS == 0:
            _log.info(_ROW, "", "Nodes", "Iterations", "Passes", "Objective", "Bound", "Gap", "Time")
        _log.info(_ROW, "*" * better, *cells, f"{now.seconds:.2f} s")
        self._rows, self._objective, self._cells = self._rows + 1, now.objective, cells
        self._due_seconds, self._due_steps = now.seconds + _SECONDS_BETWEEN_ROWS, max(2 * steps, 1)


def _magnitudes(arrays: Iterable[Floats]) -> Floats:
    sizes = np.abs(np.concatenate([np.ravel(array) for array in arrays]))
    return sizes[np.isfinite(sizes) & (sizes > 0)]


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
