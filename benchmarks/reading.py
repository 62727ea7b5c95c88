"""How the time and memory of reading grow with the size of a file."""

import importlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import highspy

from benchmarks.isolated import memory_megabytes

_PER_ROW = 5  # nonzeros
_GROWTH = 10  # each file is also read at this multiple of its size


def _rows(nonzeros: int, times: str) -> list[str]:
    count = nonzeros // _PER_ROW
    return [" + ".join(f"{k + 1}.5{times}x{(i + k) % count}" for k in range(_PER_ROW)) + " >= 1" for i in range(count)]


def mps(nonzeros: int) -> str:
    count = nonzeros // _PER_ROW
    entries = (f" x{j} r{(j + k) % count} {k + 1}.5" for j in range(count) for k in range(_PER_ROW))
    return "\n".join(["NAME", "ROWS", " N cost", *(f" G r{i}" for i in range(count)), "COLUMNS", *entries, "ENDATA"])


def lp(nonzeros: int) -> str:
    return "\n".join(["Minimize", " x0", "Subject To", *_rows(nonzeros, " "), "End"])


def toml(nonzeros: int) -> str:
    rows = _rows(nonzeros, "*")
    variables, constraints = (f"x{j} = {{}}" for j in range(len(rows))), (f'r{i} = "{r}"' for i, r in enumerate(rows))
    return "\n".join(['minimize = "x0"', "[variables]", *variables, "[constraints]", *constraints])


def expression(terms: int) -> str:
    objective = " + ".join(f"{j % 7 + 1}*x{j}^2" for j in range(terms))
    return "\n".join([f'minimize = "{objective}"', "[variables]", *(f"x{j} = {{}}" for j in range(terms))])


def table(nonzeros: int) -> str:
    names = [f"s{j}" for j in range(round(nonzeros**0.5))]
    return "\n".join(
        [f"sector,{','.join(names)},final_demand", *(name + ",0.0001" * len(names) + ",5" for name in names)]
    )


# For each kind of file: the function that writes its text, its suffix, and the smaller size.
_FILES: dict[str, tuple[Callable[[int], str], str, int]] = {
    "MPS": (mps, "mps", 100_000),
    "LP": (lp, "lp", 100_000),
    "TOML": (toml, "toml", 100_000),
    "CSV": (table, "csv", 100_000),
    "One expression": (expression, "toml", 10_000),
}


def _measure(path: str) -> None:
    from voltbound import read

    for family in ("tables", "toml"):  # `read` imports these lazily, and that should not be timed
        importlib.import_module(f"voltbound.formats.{family}.reader")

    before, began = memory_megabytes("VmRSS"), time.perf_counter()
    read(path)
    seconds, added = time.perf_counter() - began, memory_megabytes("VmHWM") - before
    peer = highspy.Highs()
    peer.silent()
    began = time.perf_counter()
    takes_it = peer.readModel(path) == highspy.HighsStatus.kOk
    print(seconds, added, seconds / (time.perf_counter() - began) if takes_it else 0)


def main() -> None:
    print("| File | Nonzeros or terms | Time (s) | Memory added (MB) | Ratio to highspy |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name, (write, suffix, size) in _FILES.items():
            figures = []
            for count in (size, _GROWTH * size):
                (path := Path(folder, f"model.{suffix}")).write_text(write(count))
                output = subprocess.check_output([sys.executable, "-m", "benchmarks.reading", path])
                figures.append([float(word) for word in output.split()])
            (short, small, _), (long, large, ratio) = figures
            sizes = f"{size:,} and {_GROWTH * size:,}"
            print(f"| {name} | {sizes} | {short:.2f} and {long:.2f} | {small:.0f} and {large:.0f} |", end=" ")
            print(f"{ratio:.1f} |" if ratio else "- |")


if __name__ == "__main__":
    _measure(sys.argv[1]) if sys.argv[1:] else main()
