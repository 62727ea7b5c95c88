"""The report, the waveforms and the test bench of a solve: what they need to be recorded, and their writing."""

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
_DECK_SUFFIXES = (".cir", ".sp", ".spice", ".ckt", ".net")


class Outputs(NamedTuple):
    """Where the report, the waveforms and the test bench go, if they are wanted."""

    report: str | os.PathLike[str] | None
    waveforms: str | os.PathLike[str] | None
    testbench: str | os.PathLike[str] | None = None

    @property
    def paths(self) -> list[str | os.PathLike[str] | None]:
        """The paths. Raises InputError if one names a format that cannot be written."""
        if self.waveforms is not None and Path(self.waveforms).suffix.lower() not in _WAVEFORM_SUFFIXES:
            raise InputError(
                f"the name of the waveforms must end in {', '.join(_WAVEFORM_SUFFIXES)}", str(self.waveforms)
            )
        if self.testbench is not None and Path(self.testbench).suffix.lower() not in _DECK_SUFFIXES:
            raise InputError(f"the name of a test bench must end in {', '.join(_DECK_SUFFIXES)}", str(self.testbench))
        expected = None if self.testbench is None else Path(self.testbench).with_suffix(".csv")
        return [check_report(self.report), self.waveforms, self.testbench, expected]

    def prepare(self, problem: Problem, settings: Settings) -> tuple[Settings, Trace | None]:
        """The settings to solve with, and the trace to fill."""
        if self.waveforms is not None and settings.timing == "auto" and settings.engine != "highs":
            settings = replace(settings, timing="transient")
        if self.testbench is not None:
            settings = _recorded(settings)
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
        if self.testbench is not None:
            from voltbound.circuit_tools.testbench import PassTape, write_testbench

            assert isinstance(settings.tape, PassTape)
            write_testbench(Path(self.testbench), model_of(problem), settings.factory(model_of(problem)), settings.tape)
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


def _recorded(settings: Settings) -> Settings:
    """The settings of a solve that becomes a test bench."""
    from voltbound.circuit_tools.testbench import PassTape

    if not settings.family.has_board:
        raise InputError("a test bench needs a board of op-amps, resistors and diodes; choose a network such as opamp")
    if settings.engine not in ("auto", "spice", "ode"):
        raise InputError("a test bench is recorded on a simulated board; choose the engine auto, spice or ode")
    return replace(settings, wiring="fixed").with_tape(PassTape())
