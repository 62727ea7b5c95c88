"""What timing and accuracy cost on the small models of some folders. See docs/explanation/timing.md."""

import argparse
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

import voltbound
from benchmarks.peers import models
from voltbound.circuits.text import with_prefix

_LOOSE = dict.fromkeys(("gap", "abs_gap", "feasibility"), 1e-2)
_SETTINGS: dict[str, dict[str, Any]] = {
    "`bench`, `steady`": {"hardware": "bench", "timing": "steady"},
    "`bench`": {"hardware": "bench"},
    "`bench`, all tolerances at 1e-2": {"hardware": "bench", **_LOOSE},
    "`bench` with a converter for each signal": {"hardware": {"base": "bench", "converters": float("inf")}},
    "`bench`, `--network opamp`": {"hardware": "bench", "network": "opamp"},
    "`bench`, `--network opamp --wiring fixed`": {"hardware": "bench", "network": "opamp", "wiring": "fixed"},
    "`bench` with 20 % parts and 6 bits": {
        "hardware": {"base": "bench", "tolerance": 0.2, "adc_bits": 6, "dac_bits": 6}
    },
    "`precision`": {"hardware": "precision"},
    "`chip`": {"hardware": "chip"},
    "`chip` with 12 bits": {"hardware": {"base": "chip", "adc_bits": 12, "dac_bits": 12}},
    "`chip` with 16 bits": {"hardware": {"base": "chip", "adc_bits": 16, "dac_bits": 16}},
    "`chip`, measured controller": {"hardware": {"base": "chip", "controller": "measured"}},
    "`chip`, all tolerances at 1e-2": {"hardware": "chip", **_LOOSE},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, help="model files, or folders of them")
    parser.add_argument("--nonzeros", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=10)
    options = parser.parse_args()
    problems = [voltbound.read(file) for file, _, nonzeros in models(options.paths) if nonzeros <= options.nonzeros]
    print("| Machine | Proven | Passes | Time | Settling | Shares of the budget (%) | Energy |")
    print("| --- " * 7 + "|")
    for name, flags in _SETTINGS.items():
        results = [
            voltbound.solve(problem, engine="ode", seed=seed, time_limit=options.time_limit, **flags)
            for problem in problems
            for seed in range(options.seeds)
        ]
        proven = [result for result in results if result.proven]
        budgets = [result.budget for result in proven if result.budget]
        shares = (100 * fmean(budget[part] / sum(budget.values()) for budget in budgets) for part in budgets[0])
        passes, seconds, joules = (
            geometric_mean(getattr(result, figure) for result in proven)
            for figure in ("passes", "modelled_seconds", "modelled_joules")
        )
        cells = [name, f"{len(proven)} of {len(results)}", f"{passes:.0f}", with_prefix(seconds, "s")]
        cells += [with_prefix(geometric_mean(budget["settling"] for budget in budgets), "s")]
        cells += [" + ".join(f"{share:.0f}" for share in shares), with_prefix(joules, "J")]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
