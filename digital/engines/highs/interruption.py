"""Run HiGHS on a thread of its own, so that a time limit or Ctrl-C need not wait for it.

HiGHS stops only between iterations, and one iteration of its quadratic solver can factorise a large dense matrix.
"""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

if TYPE_CHECKING:
    import highspy

# The callbacks by which the simplex, interior point and quadratic solvers ask whether to stop. Old HiGHS lack the last.
_CALLBACKS = ("kCallbackSimplexInterrupt", "kCallbackIpmInterrupt", "kHighsCallbackQpInterrupt")
_GRACE = 0.5  # seconds in which HiGHS may still stop in good order, with its last iterate
_left_behind: WeakSet[Future[Any]] = WeakSet()


def runs_left_behind() -> bool:
    """Whether HiGHS is still in an iteration that no solve wants. The interpreter would wait for it before exiting."""
    return not all(run.done() for run in _left_behind)


class BackgroundRunner:
    """Runs one instance of HiGHS. While it is `busy`, nothing else may touch that instance."""

    def __init__(self, highs: "highspy.Highs") -> None:
        import highspy  # here, as every command asks for `runs_left_behind`

        self._highs, self._thread = highs, ThreadPoolExecutor(1)
        self._run: Future[Any] | None = None
        self._stop = stop = threading.Event()

        def answer(_kind: int, _message: str, _progress: Any, reply: Any, _data: Any) -> None:
            reply.user_interrupt = stop.is_set()

        highs.setCallback(answer, None)
        for name, kind in highspy.cb.HighsCallbackType.__members__.items():
            if name in _CALLBACKS:
                highs.startCallback(kind)

    @property
    def busy(self) -> bool:
        return self._run is not None and not self._run.done()

    def join(self) -> None:
        if self._run is not None:
            wait([self._run])

    def run(self, deadline: float) -> None:
        """Wait for a run until the deadline or Ctrl-C. One that is slow to stop is left to end its iteration alone."""
        self._stop.clear()
        try:
            self._run = self._thread.submit(self._highs.run)
            wait([self._run], min(deadline - time.monotonic(), threading.TIMEOUT_MAX))
        finally:
            if self._run is not None and self.busy:
                self._stop.set()
                _left_behind.add(self._run)
                wait([self._run], _GRACE)
        if self._run.done():
            self._run.result()
