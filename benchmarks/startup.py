"""How long the command line takes to start, against importing SciPy. See docs/explanation/performance.md."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

_RUNS = 9


def seconds(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default=str(Path(__file__).parents[1] / "examples/blend.lp"))
    model, program = parser.parse_args().model, str(Path(sys.executable).with_name("voltbound"))
    commands = {
        'python -c "import scipy.sparse"': [sys.executable, "-c", "import scipy.sparse"],
        "voltbound --help": [program, "--help"],
        f"voltbound solve {Path(model).name} --engine ode": [program, "solve", model, "--engine", "ode"],
    }
    rounds = [[seconds(command) for command in commands.values()] for _ in range(_RUNS)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    print("| Command | Time (s) | Ratio |\n| --- | --- | --- |")
    for name, time_taken in zip(commands, best, strict=True):
        print(f"| `{name}` | {time_taken:.2f} | {time_taken / best[0]:.1f} |")


if __name__ == "__main__":
    main()
