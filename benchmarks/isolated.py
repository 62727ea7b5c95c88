"""Time one solver on one model in a process of its own: python -m benchmarks.isolated SOLVER FILE LIMIT"""

import json
import os
import resource
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
_REPEATS, _REPEAT_SECONDS = 5, 1.0
_START_SECONDS = 120


class Measurement(NamedTuple):
    status: str
    objective: float
    seconds: float
    nodes: int
    megabytes: float  # the peak of the whole process, plus ngspice's


def measure(solver: str, file: Path, limit: float) -> Measurement:
    command = [sys.executable, "-m", "benchmarks.isolated", solver, str(file.resolve()), str(limit)]
    try:
        output = subprocess.check_output(
            command, cwd=Path(__file__).parents[1], env=os.environ | _ONE_THREAD, timeout=2 * limit + _START_SECONDS
        )
    except subprocess.SubprocessError:
        return Measurement("crashed", 0.0, limit, 0, 0.0)
    return Measurement(*json.loads(output.splitlines()[-1]))


def peak_megabytes() -> float:
    peak = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def _run(solver: str, file: str, limit: float) -> Measurement:
    """The best of a few runs, where runs are short."""
    import voltbound
    from benchmarks.solvers import SOLVERS

    warnings.simplefilter("ignore")
    problem = voltbound.read(file)
    answers = [SOLVERS[solver](problem, limit)]
    while len(answers) < _REPEATS and answers[0].seconds < limit / 10:
        answers.append(SOLVERS[solver](problem, limit))
        if sum(answer.seconds for answer in answers[1:]) > _REPEAT_SECONDS or solver == "spice":
            break
    return Measurement(*min(answers, key=lambda answer: answer.seconds), peak_megabytes())


if __name__ == "__main__":
    print(json.dumps(_run(sys.argv[1], sys.argv[2], float(sys.argv[3]))))
