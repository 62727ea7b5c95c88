"""Local processes for `jobs`, and a Dask cluster for `scheduler`."""

import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any

from voltbound.analog.spice.worker import leave_with_parent
from voltbound.digital.errors import InputError

MOST_JOBS = 256
_CONNECTING_SECONDS = 10


class _LocalPool(Executor):
    """Processes that are started anew once one of them has died, which breaks the whole pool.

    Loky's processes, unlike the standard library's, neither fork nor run the user's script again.
    """

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._pool = self._started()

    def _started(self) -> Any:
        from loky import ProcessPoolExecutor

        return ProcessPoolExecutor(
            self._jobs, initializer=_prepare_worker, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"}
        )

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        try:
            future: Future[Any] = self._pool.submit(function, *arguments, **keywords)
        except BrokenExecutor:
            self.shutdown()
            self._pool = self._started()
            future = self._pool.submit(function, *arguments, **keywords)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(kill_workers=True)


@contextmanager
def executor_for(jobs: int, given: Executor | None) -> Iterator[Executor | None]:
    """Provide the executor for `jobs` processes, or None for one."""
    if given is not None or jobs == 1:
        yield given
        return
    with _LocalPool(jobs) as pool:
        yield pool


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask; in a clone of voltbound, run: pip install ".[dask]"') from None
    try:
        _check_reachable(address)
        client = Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def _check_reachable(address: str) -> None:
    """A Dask client that fails to connect is slow to say so, and prints a traceback when it is collected."""
    from distributed.comm import get_address_host_port, parse_address
    from distributed.comm.registry import get_backend

    get_backend(scheme := parse_address(address)[0])
    if scheme in ("tcp", "tls"):
        socket.create_connection(get_address_host_port(address), _CONNECTING_SECONDS).close()


def usable_cores() -> int:
    from loky import cpu_count

    return min(int(cpu_count()), MOST_JOBS)


def _prepare_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's business
    threading.Thread(target=leave_with_parent, args=(parent,), daemon=True).start()
