"""Nested decomposition as the tree grows, beside HiGHS on the deterministic equivalent."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.hydro import write_hydro
from benchmarks.isolated import ONE_THREAD, memory_megabytes

# voltbound is imported only inside functions, so that it does not count towards HiGHS's peak memory.
_OUTCOMES, _RESERVOIRS = 10, 5  # outcomes at each stage, and reservoirs in the cascade
_LIMIT = 900  # seconds
# The stages, the label and the options of `solve`.
_RUNS = [
    (4, "HiGHS", {}),
    (4, "`ode`", {}),
    (5, "HiGHS", {}),
    (5, "`ode`", {}),
    (5, "`highs`", {"engine": "highs"}),
    (5, "`ode`, 2 jobs", {"jobs": 2}),
    (5, "`ode`, tight at the root", {"depth_tolerances": [1, 3, 10, 30, 100]}),
    (5, "`ode`, tight at the leaves", {"depth_tolerances": [100, 30, 10, 3, 1]}),
]


def _nested(core: str, options: str) -> tuple[str, float, float, int]:
    import voltbound

    result = voltbound.solve(voltbound.read(core), time_limit=_LIMIT, **{"engine": "ode", **json.loads(options)})
    return result.status, result.objective, result.seconds, result.nodes


def _write_equivalent(core: str, arrays: str) -> None:
    import numpy as np

    import voltbound
    from voltbound.models.problem import model_of

    program = model_of(voltbound.read(core)).equivalent().program
    matrix = program.matrix.tocsc()
    np.savez(arrays, program.cost, program.lower, program.upper, matrix.indptr, matrix.indices, matrix.data)


def _highs(arrays: str) -> tuple[str, float, float, int]:
    """Solve the saved deterministic equivalent with HiGHS alone."""
    import time

    import highspy
    import numpy as np

    model, solver = highspy.HighsLp(), highspy.Highs()
    cost, lower, upper, *matrix = np.load(arrays).values()
    rows = model.num_row_ = len(lower) - len(cost)
    model.num_col_, model.col_cost_, model.col_lower_, model.col_upper_ = len(cost), cost, lower[rows:], upper[rows:]
    model.row_lower_, model.row_upper_ = lower[:rows], upper[:rows]
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix
    for name, value in {"output_flag": False, "threads": 1, "time_limit": _LIMIT}.items():
        solver.setOptionValue(name, value)
    began = time.perf_counter()
    solver.passModel(model)
    solver.run()
    status = solver.modelStatusToString(solver.getModelStatus()).lower()
    return status, solver.getInfo().objective_function_value, time.perf_counter() - began, 1


def _apart(*arguments: object) -> list:
    """Run one step of this script in a process of its own, and return what it prints as JSON."""
    command = [sys.executable, "-m", "benchmarks.scenarios", *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=ONE_THREAD))


def main() -> None:
    if sys.argv[1:]:
        found = {"nested": _nested, "write": _write_equivalent, "highs": _highs}[sys.argv[1]](*sys.argv[2:])
        print(json.dumps([*(found or ()), memory_megabytes("VmHWM")]))
        return
    print(
        "| Scenarios | Solver | Status | Objective | Programs solved | Time (s) | Peak memory (MB) |\n"
        + "| --- " * 7
        + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for stages, label, options in _RUNS:
            core = write_hydro(Path(folder, "hydro"), stages=stages, outcomes=_OUTCOMES, reservoirs=_RESERVOIRS)
            arrays = Path(folder, "whole.npz")
            if label == "HiGHS":
                _apart("write", core, arrays)
            found = _apart("highs", arrays) if label == "HiGHS" else _apart("nested", core, json.dumps(options))
            status, objective, seconds, solves, megabytes = found
            cells = f"{status} | {objective:.2f} | {solves:,} | {seconds:.3g} | {megabytes:.0f}"
            print(f"| {_OUTCOMES ** (stages - 1):,} | {label} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
