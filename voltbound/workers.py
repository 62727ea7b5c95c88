"""Local processes for `jobs`."""

import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from analog.spice.worker import leave_with_parent


@contextmanager
def executor_for(jobs: int, given: Executor | None) -> Iterator[Executor | None]:
    """Loky's processes, unlike the standard library's, neither fork nor run the user's script again."""
    if given is not None or jobs == 1:
        yield given
        return
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(jobs, initializer=_prepare, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"})
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _prepare(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's business
    threading.Thread(target=leave_with_parent, args=(parent,), daemon=True).start()
