"""Local processes for `jobs`, and a Dask cluster for `scheduler`."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from voltbound.analog.spice.worker import leave_with_parent
from voltbound.digital.errors import InputError

MOST_JOBS = 256
_CONNECTING_SECONDS = 10


@contextmanager
def executor_for(jobs: int, given: Executor | None) -> Iterator[Executor | None]:
    """Provide the executor for `jobs` processes, or None for one.

    Loky's processes, unlike the standard library's, neither fork nor run the user's script again.
    """
    if given is not None or jobs == 1:
        yield given
        return
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        jobs, initializer=_prepare_worker, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"}
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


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
