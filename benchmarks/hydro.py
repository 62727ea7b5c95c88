"""Write a multistage hydro schedule in SMPS: a cascade of reservoirs and some thermal plants meet a load."""

from pathlib import Path

import numpy as np


def write_hydro(stem: Path, stages: int, outcomes: int, reservoirs: int) -> Path:
    """Each stage after the first has its own random inflows. Returns the core file."""
    rng, rows, columns, sides, bounds, starts, draws = np.random.default_rng(0), [], [], [], [], [], []
    for t in range(1, stages + 1):
        rows += [*(f" E water{r}_{t}" for r in range(reservoirs)), f" G load_{t}"]
        starts.append(f" store0_{t} water0_{t} stage{t}")
        for r in range(reservoirs):
            later = f"water{r}_{t + 1} -1" if t < stages else f"cost {-4 * (reservoirs - r)}"
            columns.append(f" store{r}_{t} water{r}_{t} 1 {later}")
            for name in (f"turbine{r}_{t}", f"spill{r}_{t}"):
                columns.append(f" {name} water{r}_{t} 1" + f" water{r + 1}_{t} -1" * (r + 1 < reservoirs))
                columns += [f" {name} load_{t} {1 - r / 10:g}"] * name.startswith("turbine")
            sides.append(f" RHS water{r}_{t} {50 if t == 1 else 15}")
            bounds += [f" UP BND store{r}_{t} {90 - 10 * r}", f" UP BND turbine{r}_{t} {45 + 20 * r}"]
        for plant, price in enumerate((10, 18, 35, 200)):
            columns.append(f" thermal{plant}_{t} cost {price} load_{t} 1")
            bounds += [f" UP BND thermal{plant}_{t} {8 * reservoirs}"] * (plant < 3)
        sides.append(f" RHS load_{t} {reservoirs * (28 + 9 * reservoirs + 6 * (t % 3))}")
        for wetness in np.linspace(0.3, 1.7, outcomes) if t > 1 else ():
            draws.append(f" BL rain{t} stage{t} {1 / outcomes!r}")
            draws += [f" RHS water{r}_{t} {15 * wetness * rng.uniform(0.7, 1.3):.1f}" for r in range(reservoirs)]
    files = {
        ".cor": ["NAME hydro", "ROWS", " N cost", *rows, "COLUMNS", *columns, "RHS", *sides, "BOUNDS", *bounds],
        ".tim": ["TIME hydro", "PERIODS", *starts],
        ".sto": ["STOCH hydro", "BLOCKS DISCRETE", *draws],
    }
    for suffix, lines in files.items():
        stem.with_suffix(suffix).write_text("\n".join([*lines, "ENDATA", ""]))
    return stem.with_suffix(".cor")
