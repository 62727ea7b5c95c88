"""Run solvers in a child process, so that a crash or a hang costs one run alone."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path

import cloudpickle

from voltbound.analog.spice.worker import leave_with_parent
from voltbound.comparison.job import Job, Outcome, crashed
from voltbound.comparison.solver_result import SolverResult

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")
ONE_THREAD = dict.fromkeys(_THREADS, "1")
# A run is killed after this multiple of its time limit, plus some seconds of grace. voltbound gets more of them, since
# it may have to compile first, which its own clock does not count.
_OVERRUN = 1.2
_PEERS_GRACE, _OUR_GRACE = 10.0, 180.0
_LONGEST_TIMER = 1e9  # seconds; a much longer wait overflows threading.Timer


class Worker:
    """A child process that does one job after another, since starting one takes seconds. It is replaced if it dies."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None

    def run(self, job: Job) -> Outcome:
        child = self._child = self._child or _started()
        assert child.stdin and child.stdout
        grace = _OUR_GRACE if job.solver.compiles else _PEERS_GRACE
        watchdog = threading.Timer(min(_OVERRUN * job.most_seconds + grace, _LONGEST_TIMER), child.kill)
        outcome, began, request = None, time.monotonic(), pickle.dumps(cloudpickle.dumps(job))
        try:
            with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):  # it has died, or has been killed
                child.stdin.write(request)
                child.stdin.flush()
                outcome = pickle.load(child.stdout)  # None says that the model has been read
                began = time.monotonic()
                watchdog.start()
                outcome = outcome or pickle.load(child.stdout)
        finally:
            watchdog.cancel()
            if not outcome or job.solver.function or outcome.results[0].status == "crashed":
                self.close()  # whatever it has left behind must not touch the next run
        if outcome:
            return Outcome(*outcome)
        if (waited := time.monotonic() - began) >= watchdog.interval:
            return Outcome([SolverResult("hung", note=f"it was killed after {waited:.0f} s")])
        return Outcome([SolverResult("crashed", note="its process died")])

    def close(self) -> None:
        """End the process, even from another thread than the one that waits for it."""
        child, self._child = self._child, None
        if child:
            child.kill()
            with suppress(OSError), child:
                pass


def _started() -> "subprocess.Popen[bytes]":
    path = os.pathsep.join(str(Path(folder).absolute()) for folder in [str(Path(__file__).parents[2]), *sys.path])
    command, environment = [sys.executable, "-P", "-m", __name__], os.environ | ONE_THREAD | {"PYTHONPATH": path}
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)


def _serve() -> None:
    """The child process: read jobs from stdin, and write their outcomes to stdout."""
    jobs, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a solver must not wait for input, nor read the next job
    os.dup2(2, 1)  # whatever a solver prints must stay out of the reply
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=leave_with_parent, args=(os.getppid(),), daemon=True).start()
    warnings.simplefilter("ignore")

    def reply(outcome: Outcome | None) -> None:
        pickle.dump(outcome, replies)
        replies.flush()

    loaded = None
    while jobs.peek(1):
        try:
            job = pickle.loads(pickle.load(jobs))
            if not (loaded and loaded[0] == job.case.name):
                loaded = job.case.name, job.case.load()
            reply(None)
            reply(job.run(loaded[1]))
        except Exception as error:
            reply(crashed(error))


if __name__ == "__main__":
    _serve()
