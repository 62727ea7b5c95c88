"""How many passes nonideal hardware needs, on the small models of some folders. See docs/explanation/performance.md."""

import argparse
from pathlib import Path
from statistics import median
from typing import Any

import voltbound
from benchmarks.peers import models
from voltbound.circuits.text import with_prefix

_HARDWARE: dict[str, Any] = {
    "`ideal`": "ideal",
    "`precision`": "precision",
    "`bench`": "bench",
    "`bench` with 20 % parts and 6 bits": {"base": "bench", "tolerance": 0.2, "adc_bits": 6, "dac_bits": 6},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, help="model files, or folders of them")
    parser.add_argument("--nonzeros", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=20)
    options = parser.parse_args()
    problems = [voltbound.read(file) for file, _, nonzeros in models(options.paths) if nonzeros <= options.nonzeros]
    print("| Hardware | Proven | Median passes | Most passes | Median modelled time | Median modelled energy |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, hardware in _HARDWARE.items():
        flags = {"engine": "ode", "hardware": hardware, "time_limit": options.time_limit}
        results = [
            voltbound.solve(problem, seed=seed, **flags) for problem in problems for seed in range(options.seeds)
        ]
        proven = [result for result in results if result.proven]
        passes = [result.passes for result in proven]
        spent = [
            "-" if hardware == "ideal" else with_prefix(median(getattr(result, figure) for result in proven), unit)
            for figure, unit in (("modelled_seconds", "s"), ("modelled_joules", "J"))
        ]
        print(
            f"| {name} | {len(proven)} of {len(results)} | {median(passes):g} | {max(passes):,} | {' | '.join(spent)} |"
        )


if __name__ == "__main__":
    main()
