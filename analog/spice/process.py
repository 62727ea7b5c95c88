"""Start the child process that holds ngspice, and call it over pipes."""

import contextlib
import os
import pickle
import selectors
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from voltbound.analog.machine import MachineError
from voltbound.analog.spice.complaints import STALLED

START_SECONDS = 60.0  # allowed for the child to start and load the library, even on a busy machine


class SpiceProcess:
    """A handle on the child. It uses `subprocess`, as a daemonic worker may not have `multiprocessing` children."""

    def __init__(self, library: str) -> None:
        # The child must find this copy of the packages, and nothing from the user's working folder.
        path = os.pathsep.join(filter(None, [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")]))
        pattern = library.replace("{", "{{").replace("}", "}}")  # PySpice formats it
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"NGSPICE_LIBRARY_PATH": pattern, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        )
        assert self._child.stdin and self._child.stdout
        self._calls, self._replies = self._child.stdin, self._child.stdout
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._replies, selectors.EVENT_READ)
        self.pid = self._child.pid

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    def call(self, method: str, *arguments: Any, deadline: float) -> Any:
        """Call a method of the child's Simulator. A child that misses the deadline is killed."""
        answered = False
        try:
            self._calls.write(pickle.dumps((method, arguments)))
            self._calls.flush()
            if not self._selector.select(max(deadline - time.monotonic(), 0)):
                raise MachineError("ngspice did not answer in time")
            succeeded, value = pickle.load(self._replies)
            answered = True
        except (OSError, EOFError, pickle.UnpicklingError):
            self.kill()
            has_stalled = self._child.returncode == STALLED
            raise MachineError("ngspice's time step stalled" if has_stalled else "the ngspice process died") from None
        finally:
            if not answered:
                self.kill()
        if not succeeded:
            raise MachineError(f"ngspice failed: {value}")
        return value

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()
        self._selector.close()
        self._replies.close()
        with contextlib.suppress(OSError):  # unsent bytes have nowhere to go
            self._calls.close()
