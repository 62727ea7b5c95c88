"""Run one solver on one model in a process of its own, so that a crash or a hang costs that run alone."""

import json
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
from voltbound.comparison.solver_result import Limits, SolverResult
from voltbound.comparison.solvers import ComparedSolver
from voltbound.formats.reader import read
from voltbound.models.dispatch import with_demand
from voltbound.models.problem import Problem
from voltbound.results.solve import PROVEN

# A proof within this many seconds is timed up to this many times, since start-up costs would swamp it.
_SHORT_SECONDS, _REPEATS = 0.3, 3
_BRIEF_SECONDS, _BRIEF_REPEATS = 1e-3, 20  # the same for a run so brief that cold caches would swamp it
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")
ONE_THREAD = dict.fromkeys(_THREADS, "1")
# A run is killed after this multiple of its time limit, plus some seconds of grace. voltbound gets more of them, since
# it may have to compile first, which its own clock does not count.
_OVERRUN = 1.2
_PEERS_GRACE, _OUR_GRACE = 10.0, 180.0
_LONGEST_TIMER = 1e9  # seconds; a much longer wait overflows threading.Timer
_NOTE_LENGTH = 200  # characters of an exception that are kept, so that it fits a table


def run_apart(
    solver: ComparedSolver,
    file: Path,
    *,
    demand: float | None,
    limits: Limits,
    started: list["subprocess.Popen[bytes]"],
) -> SolverResult:
    """Run the solver in a child process. The process is added to `started`, so that the caller can kill it early."""
    path = os.pathsep.join(str(Path(folder).absolute()) for folder in [str(Path(__file__).parents[2]), *sys.path])
    command, environment = [sys.executable, "-P", "-m", __name__], os.environ | ONE_THREAD | {"PYTHONPATH": path}
    pipe, job = subprocess.PIPE, cloudpickle.dumps((solver, file, demand, limits))
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment) as child:
        assert child.stdin and child.stdout
        started.append(child)
        grace = _OUR_GRACE if solver.flags else _PEERS_GRACE
        watchdog = threading.Timer(min(_OVERRUN * limits.seconds + grace, _LONGEST_TIMER), child.kill)
        try:
            with suppress(BrokenPipeError), child.stdin:  # it may have been killed already
                child.stdin.write(job)
            line = child.stdout.readline()  # an empty one says that the model has been read
            began = time.monotonic()
            watchdog.start()
            line = line if line.strip() else child.stdout.readline()
        finally:
            watchdog.cancel()
            child.kill()
    if line.strip() and line.endswith(b"\n"):
        return SolverResult(*json.loads(line))
    if (waited := time.monotonic() - began) >= watchdog.interval:
        return SolverResult("hung", note=f"it was killed after {waited:.0f} s")
    return SolverResult("crashed", note="its process died")


def run_here(solver: ComparedSolver, file: Path, *, demand: float | None, limits: Limits) -> SolverResult:
    """Run the solver once in this process."""
    problem = with_demand(read(file), demand)
    try:
        return solver.with_bare_run(problem, solver.run(problem, limits))
    except Exception as error:
        return SolverResult("crashed", note=repr(error)[:_NOTE_LENGTH])


def _quickest(solver: ComparedSolver, problem: Problem, limits: Limits) -> SolverResult:
    """The fastest of a few runs, if they are short: the first one also pays for loading code."""
    outcomes = [solver.run(problem, limits)]
    while outcomes[-1].status in PROVEN and (seconds := outcomes[-1].seconds or 0.0) < _SHORT_SECONDS:
        if len(outcomes) >= (_BRIEF_REPEATS if seconds < _BRIEF_SECONDS and not solver.function else _REPEATS):
            break
        outcomes.append(solver.run(problem, limits))
    return min(outcomes, key=lambda outcome: outcome.seconds or 0.0)


def _serve() -> None:
    """The child process: read one job from stdin, and write its result to stdout as a line of JSON."""
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a solver prints must stay out of the reply
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=leave_with_parent, args=(os.getppid(),), daemon=True).start()
    warnings.simplefilter("ignore")
    try:
        solver, file, demand, limits = pickle.loads(sys.stdin.buffer.read())
        problem = with_demand(read(file), demand)
        print(file=replies, flush=True)
        outcome = solver.with_bare_run(problem, _quickest(solver, problem, limits))
    except Exception as error:
        outcome = SolverResult("crashed", note=repr(error)[:_NOTE_LENGTH])
    print(json.dumps(outcome), file=replies, flush=True)


if __name__ == "__main__":
    _serve()
