"""A comparison that can also draw and show itself."""

from typing import TYPE_CHECKING, Any

from voltbound.digital.errors import InputError
from voltbound.results import circuits, comparison
from voltbound.results.solve import budget_columns
from voltbound.results.text import html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(comparison.Comparison):
    """The results of several solvers on the same models. `str()` gives the tables that the command prints."""

    def rows(self) -> list[dict[str, Any]]:
        """List the runs, as `pandas.DataFrame` accepts them.

        Returns:
            A dictionary for each run, with its budget as four columns.
        """
        fields = ({name: value for name, value in run._asdict().items() if name != "budget"} for run in self.runs)
        return [own | budget_columns(run.budget, "seconds") for own, run in zip(fields, self.runs, strict=True)]

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the comparison.

        Args:
            kind: `profile` or `circuits`. The default is `circuits` if circuits were compared.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If there is no such kind, or no circuits were compared.
        """
        from voltbound.output.plots.circuits import circuits_figure
        from voltbound.output.plots.profiles import profile_figure

        if kind in (None, "circuits") and (compared := self.circuits):
            return circuits_figure(compared)
        if kind not in (None, "profile"):
            raise InputError(f"kind must be profile, or circuits if circuits were compared; found {kind!r}")
        return profile_figure(self.profile)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        if compared := self.circuits:
            return html_table(circuits.lines(compared), [circuits.caption(self.runs), *self.conclusions()])
        return html_table(self.lines(), self.conclusions())
