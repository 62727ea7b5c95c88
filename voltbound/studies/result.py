"""What `study` returns: a list of rows that can also draw and show itself."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from voltbound.digital.errors import InputError
from voltbound.results.study import StudyRow, caption, medians, summaries, table
from voltbound.results.text import html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Study(list[StudyRow]):
    """The outcome of `study`: a list with a dictionary for each run. `str()` gives the table that the command prints.

    Attributes:
        parameters: The names of the swept parameters, and `model` if there are several models.
    """

    def __init__(self, rows: Iterable[StudyRow] = (), parameters: Sequence[str] = ()) -> None:
        super().__init__(rows)
        self.parameters = tuple(parameters)

    def rows(self) -> list[StudyRow]:
        """List the runs, as `pandas.DataFrame` accepts them.

        Returns:
            A dictionary for each run, with the columns of the CSV.
        """
        return [dict(row) for row in self]

    def summary(self) -> list[dict[str, Any]]:
        """Sum up each setting over its machines.

        Returns:
            For each setting, its parameters and `machines`; `proven` and `met_deadline`, each with the ends of its 95 %
                confidence interval under `_low` and `_high`; the medians `seconds` and `joules` for one step;
                `worst_seconds`; and `cost`. Times, energies and costs are modelled.
        """
        return summaries(self, self.parameters)

    def plot(self, kind: str = "spread") -> "Figure":
        """Draw the study.

        Args:
            kind: `spread` for each figure against the first sweep, `heat_map` for the first two sweeps, or `deadline`
                for the yield against the deadline.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If there is no such kind, or a heat map has fewer than two sweeps.
        """
        from voltbound.output.plots.deadlines import deadline_figure
        from voltbound.output.plots.heat_maps import heat_map_figure
        from voltbound.output.plots.studies import study_figure

        check_kind(kind, self.parameters)
        draw = study_figure if kind == "spread" else heat_map_figure if kind == "heat_map" else deadline_figure
        return draw(self, self.parameters)

    def __str__(self) -> str:
        return table(self, self.parameters) if self else "There are no runs."

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str | None:
        return html_table(medians(self, self.parameters), [caption(self)]) if self else None


def check_kind(kind: str, parameters: Sequence[str]) -> None:
    if kind not in ("spread", "heat_map", "deadline"):
        raise InputError(f"kind must be spread, heat_map or deadline; found {kind!r}")
    if kind == "heat_map" and len(parameters) < 2:
        raise InputError("a heat map needs two sweeps or more")
