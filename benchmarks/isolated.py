"""Time one solver on one model in a process of its own: python -m benchmarks.isolated SOLVER FILE LIMIT"""

import json
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

ONE_THREAD = os.environ | dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
)
# A run is repeated until it has been timed this often or this long in all, to reduce timing noise.
_REPEATS, _REPEAT_SECONDS = 9, 1.0
_START_SECONDS = 120  # allowed for imports and compilation, before a child counts as crashed


class Measurement(NamedTuple):
    """The answer, time and memory of one solver on one model."""

    status: str
    objective: float
    seconds: float
    nodes: int
    megabytes: float  # the peak of the whole process, plus ngspice's
    simulator_share: float = 0.0  # of the time, spent inside ngspice


def measure(solver: str, file: Path, limit: float) -> Measurement:
    command = [sys.executable, "-m", "benchmarks.isolated", solver, str(file.resolve()), str(limit)]
    try:
        output = subprocess.check_output(
            command, cwd=Path(__file__).parents[1], env=ONE_THREAD, timeout=2 * limit + _START_SECONDS
        )
    except subprocess.SubprocessError:
        return Measurement(status="crashed", objective=0.0, seconds=limit, nodes=0, megabytes=0.0)
    return Measurement(*json.loads(output.splitlines()[-1]))


def memory_megabytes(key: str, process: int | str = "self") -> float:
    """A field of /proc/PID/status, such as VmHWM. `getrusage` would report the peak of the parent process."""
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{process}/status").read_text().splitlines())
    return int(fields[key].split()[0]) / 1e3


def _run(solver: str, file: str, limit: float) -> Measurement:
    """Measure in this process. A short run is repeated and the fastest counts, except on `spice`."""
    from benchmarks.solvers import SOLVERS, load

    warnings.simplefilter("ignore")
    problem = load(file)
    if solver == "spice":
        with _watching_ngspice() as child:
            answer = SOLVERS[solver](problem, limit)
        megabytes = memory_megabytes("VmHWM") + child["megabytes"]
        return Measurement(**answer._asdict(), megabytes=megabytes, simulator_share=child["seconds"] / answer.seconds)
    answers = [SOLVERS[solver](problem, limit)]
    while len(answers) < _REPEATS and sum(answer.seconds for answer in answers) < _REPEAT_SECONDS:
        answers.append(SOLVERS[solver](problem, limit))
    fastest = min(answers, key=lambda answer: answer.seconds)
    return Measurement(**fastest._asdict(), megabytes=memory_megabytes("VmHWM"))


@contextmanager
def _watching_ngspice() -> Iterator[dict[str, float]]:
    """Record the ngspice process's time and peak memory just before it is killed."""
    from voltbound.analog.spice.machine import SpiceSimulator
    from voltbound.analog.spice.process import SpiceProcess

    child, close, kill = {"seconds": 0.0, "megabytes": 0.0}, SpiceSimulator.close, SpiceProcess.kill

    def closing(machine: SpiceSimulator) -> None:
        child["seconds"] = machine.simulator_seconds
        close(machine)

    def killing(process: SpiceProcess) -> None:
        if process.alive:
            child["megabytes"] = max(child["megabytes"], memory_megabytes("VmHWM", process.pid))
        kill(process)

    with patch.object(SpiceSimulator, "close", closing), patch.object(SpiceProcess, "kill", killing):
        yield child


if __name__ == "__main__":
    print(json.dumps(_run(sys.argv[1], sys.argv[2], float(sys.argv[3]))))
