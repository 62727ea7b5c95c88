"""Set circuits side by side: how each does alone, and what a proof costs on it."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from voltbound.circuits.text import printable, with_prefix
from voltbound.results.crossover import OURS
from voltbound.results.run import Run
from voltbound.results.solve import PROVEN
from voltbound.results.text import formatted

# The field, heading and unit of each figure. The first two and the parts are those of the bare circuit.
FIGURES = (
    ("raw_error", "raw error", ""),
    ("settling_time", "settling", "s"),
    ("passes", "passes", ""),
    ("modelled_seconds", "modelled time", "s"),
    ("modelled_joules", "modelled energy", "J"),
    ("parts", "parts", ""),
)
_OF_PROOFS = ("passes", "modelled_seconds", "modelled_joules")


class ComparedCircuit(NamedTuple):
    """One circuit's figures, each as a list over the models that count for it."""

    name: str
    proven: int
    models: int
    values: dict[str, list[float]]

    def median(self, figure: str) -> float | None:
        """None if there is no value, or if the circuit does not settle on half of the models."""
        middle = median(self.values[figure] or [math.inf])
        return middle if middle < math.inf else None


def circuits_among(runs: Sequence[Run]) -> list[ComparedCircuit]:
    """The cost of a proof is taken over `shared_cases`, so that no circuit gains by failing on a hard model."""
    groups, shared, circuits = _grouped(runs), shared_cases(runs), []
    distinct = len({own[0].network for own in groups.values()}) == len(groups)
    for solver, own in groups.items():
        proven = [run for run in own if run.status in PROVEN]
        counted, values = [run for run in proven if run.case in shared or not shared], {}
        for name, _, _ in FIGURES:
            found = (getattr(run, name) for run in (counted if name in _OF_PROOFS else own))
            values[name] = [float(value) for value in found if value is not None]
        values["settling_time"] += [math.inf] * (len(values["parts"]) - len(values["settling_time"]))
        name = str(own[0].network) if distinct else solver.removeprefix(OURS)
        circuits.append(ComparedCircuit(name, len(proven), len(own), values))
    return circuits


def shared_cases(runs: Sequence[Run]) -> set[str]:
    """The models that every circuit proved, leaving aside a circuit that proved none."""
    proofs = [{run.case for run in own if run.status in PROVEN} for own in _grouped(runs).values()]
    return set.intersection(*[cases for cases in proofs if cases] or [set()])


def _grouped(runs: Sequence[Run]) -> dict[str, list[Run]]:
    groups: dict[str, list[Run]] = {}
    for run in runs:
        if run.network is not None:
            groups.setdefault(run.solver, []).append(run)
    return groups


def lines(circuits: Sequence[ComparedCircuit]) -> list[list[str]]:
    """The cells of a header, and of a row for each circuit."""
    rows = [["circuit", *(heading for _, heading, _ in FIGURES), "proven"]]
    for circuit in circuits:
        cells = [printable(circuit.name)]
        for name, _, unit in FIGURES:
            value, form = circuit.median(name), ".2g" if name == "raw_error" else ".0f"
            cells.append(with_prefix(value, unit) if unit and value is not None else formatted(value, form))
        rows.append([*cells, f"{circuit.proven} of {circuit.models}"])
    return rows


def caption(runs: Sequence[Run]) -> str:
    count = len(shared_cases(runs))
    which = f"the {count} that all proved" if count else "each circuit's own proofs"
    return (
        "Medians over the models. Raw error, settling (modelled) and parts are the bare circuit's, scaled from the "
        f"exact optimum.\nPasses, time and energy are those of a whole proof, over {which}."
    )


def failures(runs: Sequence[Run]) -> list[str]:
    """A line for each circuit that left a model unproven."""
    sentences = []
    for circuit, own in zip(circuits_among(runs), _grouped(runs).values(), strict=True):
        if missed := [f"{run.case} ({run.note})" for run in own if run.status not in PROVEN]:
            sentences.append(printable(f"{circuit.name} did not prove {', '.join(missed)}."))
    return sentences
