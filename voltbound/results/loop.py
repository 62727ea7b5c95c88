"""What `solve` returns for a loop: a result for each step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from voltbound.circuits.text import printable
from voltbound.results.solve import Result
from voltbound.results.text import aligned, formatted, tabulated

JSON_VERSION = 1
PHASES = ("first", "median", "worst")
_FORMATS = {"objective": ".10g", "gap": ".1g", "passes": "d", "seconds": "s", "modelled_seconds": "s"}
_SUMMED_UP = {"passes": "passes", "seconds": "wall time", "modelled_seconds": "modelled"}
_Step = TypeVar("_Step")


def by_phase(steps: Sequence[_Step], key: Callable[[_Step], float]) -> dict[str, _Step]:
    """The first step, and the median and the worst of the later ones, since only the first has any setting up."""
    later = sorted(steps[1:], key=key)
    return {"first": steps[0]} | ({"median": later[len(later) // 2], "worst": later[-1]} if later else {})


@dataclass(frozen=True)
class Loop:
    """The outcome of `solve` with `steps`. `str()` gives a table of the steps.

    Attributes:
        steps: An ordinary result for each step. Ctrl-C leaves out those that were not begun.
    """

    steps: tuple[Result, ...]

    @property
    def proven(self) -> bool:
        """Whether every step was solved, and has a proven answer."""
        return all(step.proven and step.stop != "interrupted" for step in self.steps)

    @property
    def summary(self) -> dict[str, dict[str, float] | None]:
        """For `passes`, `seconds` and `modelled_seconds`: the `first` step's, and the later `median` and `worst`."""
        columns = {name: [getattr(step, name) for step in self.steps] for name in _SUMMED_UP}
        return {name: None if None in values else by_phase(values, float) for name, values in columns.items()}

    def __str__(self) -> str:
        table = [["step", "status", "objective", "gap", "passes", "wall time", "modelled hardware"]]
        for k, step in enumerate(self.steps, 1):
            status = step.status + f" ({step.stop.replace('_', ' ')})" * (not step.proven)
            table.append([str(k), status, *(formatted(getattr(step, name), form) for name, form in _FORMATS.items())])
        first = self.steps[0]
        facts = [("steps", f"{sum(step.proven for step in self.steps)} of {len(self.steps)} proven")]
        facts.append(("engine", printable(first.engine + f", {first.hardware} hardware" * bool(first.hardware))))
        for name, phases in self.summary.items():
            if phases:
                figures = (f"{phase} {formatted(value, _FORMATS[name])}" for phase, value in phases.items())
                facts.append((_SUMMED_UP[name], ", ".join(figures)))
        return f"{tabulated(table)}\n\n{aligned(facts)}"

    def to_dict(self) -> dict[str, Any]:
        """Convert to the object that `--json` prints.

        Returns:
            A dictionary of `format_version`, `proven`, `summary` and `steps`, which has the object of each result.
        """
        steps = [step.to_dict() for step in self.steps]
        return {"format_version": JSON_VERSION, "proven": self.proven, "summary": self.summary, "steps": steps}
