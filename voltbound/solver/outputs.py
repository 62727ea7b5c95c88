"""The report and the waveforms of a solve: what they need to be recorded, and their writing."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from voltbound.analog.board.timeline import Timeline
from voltbound.digital.errors import InputError
from voltbound.digital.methods.trace import Trace
from voltbound.formats.writing import write_bytes
from voltbound.models.problem import Problem, model_of
from voltbound.output.pages import check_report
from voltbound.results.solve import Result
from voltbound.solver.settings import Settings

_WAVEFORM_SUFFIXES = (".png", ".svg", ".pdf", ".csv")


class Outputs(NamedTuple):
    """Where the report and the waveforms go, if they are wanted."""

    report: str | os.PathLike[str] | None
    waveforms: str | os.PathLike[str] | None

    @property
    def paths(self) -> list[str | os.PathLike[str] | None]:
        """The two paths. Raises InputError if one names a format that cannot be written."""
        if self.waveforms is not None and Path(self.waveforms).suffix.lower() not in _WAVEFORM_SUFFIXES:
            raise InputError(
                f"the name of the waveforms must end in {', '.join(_WAVEFORM_SUFFIXES)}", str(self.waveforms)
            )
        return [check_report(self.report), self.waveforms]

    def prepare(self, problem: Problem, settings: Settings) -> tuple[Settings, Trace | None]:
        """The settings to solve with, and the trace to fill."""
        if self.waveforms is not None and settings.timing == "auto" and settings.engine != "highs":
            settings = replace(settings, timing="transient")
        if self.report is None and self.waveforms is None:
            return settings, None
        modelled = settings.factory(model_of(problem)).modelled
        if self.waveforms is not None and not modelled:
            cause = (
                "waveforms need a modelled machine: the engine spice or ode, with transient timing or nonideal hardware"
            )
            raise InputError(cause, str(self.waveforms))
        return settings, Trace(Timeline() if modelled else None)

    def write(self, problem: Problem, settings: Settings, result: Result, trace: Trace | None) -> None:
        if trace is None:
            return
        from voltbound.results.waveforms import SolveWaveforms

        waveforms = (
            SolveWaveforms(trace.timeline, result, problem.maximize, settings.family.units) if trace.timeline else None
        )
        if self.waveforms is not None and waveforms:
            if (path := Path(self.waveforms)).suffix.lower() == ".csv":
                from voltbound.formats.waveforms import write_solve_waveforms

                write_solve_waveforms(path, waveforms)
            else:
                from voltbound.output.plots.timeline import draw_timeline

                write_bytes(path, draw_timeline(waveforms, path.suffix))
        if self.report is not None:
            from voltbound.solver.report import write_report

            write_report(Path(self.report), problem, settings, result, trace, waveforms)
