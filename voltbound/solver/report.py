"""Gather what the page of a solve shows."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from voltbound.circuit_tools.export import LARGEST_DRAWN, schematic
from voltbound.circuit_tools.transient import simulate
from voltbound.digital.errors import VoltboundError
from voltbound.digital.methods.trace import Trace
from voltbound.digital.model.model import Model
from voltbound.models.problem import Problem, model_of
from voltbound.output.pages.solve import write_solve_page
from voltbound.results.solve import Result
from voltbound.results.waveforms import SolveWaveforms
from voltbound.solver.settings import Settings


def write_report(
    path: Path, problem: Problem, settings: Settings, result: Result, trace: Trace, waveforms: SolveWaveforms | None
) -> None:
    """The page also shows the root relaxation's circuit, where that is small and one of our own machines ran."""
    model, drawing, transient = model_of(problem), None, None
    small = isinstance(model, Model) and model.program.nonzeros + len(model.program.lower) <= LARGEST_DRAWN
    if result.engine in ("spice", "ode") and small and result.stop != "interrupted":
        machine: dict[str, Any] = {"network": settings.network, "hardware": settings.hardware}
        with suppress(VoltboundError):
            drawing = schematic(problem, **machine)
            transient = simulate(problem, engine=result.engine, seed=settings.seed, **machine)
    write_solve_page(path, problem, result, trace, drawing, transient, waveforms)
