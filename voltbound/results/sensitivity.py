"""What `sensitivity` returns, and its table for a terminal."""

from collections import Counter
from collections.abc import Sequence
from typing import TypedDict

from voltbound.circuits.text import printable, with_prefix
from voltbound.results.text import tabulated

VERSION = 1  # of the JSON and the CSV
MOST_SHOWN = 20  # parts in the table and the plot; the JSON and the CSV have them all
_NEGLIGIBLE = 1e-7  # of the largest effect; the table shows less as 0


class PartSensitivity(TypedDict):
    """One part's effect. docs/guides/circuits.md defines the keys."""

    designator: str
    kind: str
    value: float
    unit: str
    stage: str
    role: str
    objective: float
    point: float
    pole: float
    tolerance: float


def sensitivity_table(rows: Sequence[PartSensitivity]) -> str:
    lines = [["part", "value", "objective", "point", "pole", "tolerance", "where"]]
    least = _NEGLIGIBLE * max((abs(row["objective"]) for row in rows), default=0.0)
    for row in rows[:MOST_SHOWN]:
        value = with_prefix(row["value"], row["unit"]) if row["unit"] else "-"
        objective = f"{row['objective']:+.3g}" if abs(row["objective"]) > least else "0"
        effects = objective, f"{row['point']:.3f}", f"{round(row['pole'], 3) + 0.0:+.3f}"
        where = printable(f"{row['stage']}: {row['role']}")
        lines.append([row["designator"], value, *effects, percent(row["tolerance"]), where])
    notes = [f"{len(rows) - MOST_SHOWN} more parts; --csv FILE or --json gives them all"] * (len(rows) > MOST_SHOWN)
    counts = sorted(Counter(row["tolerance"] for row in rows).items())
    notes += [
        "Each figure is modelled, and is a derivative by a relative change of the part. Point and pole are relative.",
        "Tolerances that will do: " + ", ".join(f"{percent(share)} for {count}" for share, count in counts) + ".",
    ]
    return tabulated(lines) + "\n\n" + "\n".join(notes)


def percent(share: float) -> str:
    return f"{100 * share:g} %"
