"""The accurate transient of a model's root relaxation."""

import math
import os
from contextlib import closing
from dataclasses import dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from analog.machine import MachineError
from circuits.arrays import Floats
from digital.engines.choice import Maker
from digital.errors import InputError, SimulationError
from digital.exposure import expose
from digital.model.problem import Problem
from digital.root import root_relaxation
from digital.tolerances import BAND
from digital.waveforms import observe
from voltbound.api import prepared
from voltbound.display import simulation_summary
from voltbound.formats.output import check_outputs, write_bytes
from voltbound.formats.waveforms import write_waveforms
from voltbound.hardware import HardwareChoice, specimen_of
from voltbound.pictures import check_picture
from voltbound.settings import as_form

JSON_VERSION = 1
_WAVEFORMS = ("times", "objectives", "power", "levels", "reactions", "switchings")
_ENGINES = ("auto", "spice", "ode")


class Switching(NamedTuple):
    time: float
    name: str  # of the constraint or variable
    limit: str  # lower or upper
    on: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """Times and energies are those of the modelled circuit. docs/hardware.md describes each field."""

    objective: float
    optimum: float | None
    error: float | None
    settling_time: float | None
    band: float
    energy: float
    saturated: bool
    x: dict[str, float] = field(repr=False)
    engine: str
    network: str
    hardware: str
    seed: int
    time_constant: float = field(repr=False)
    times: Floats = field(repr=False)
    objectives: Floats = field(repr=False)
    power: Floats = field(repr=False)
    levels: dict[str, Floats] = field(repr=False)
    reactions: dict[str, Floats] = field(repr=False)
    switchings: tuple[Switching, ...] = field(repr=False)

    @property
    def units(self) -> tuple[str, str]:
        """Of the levels and of the reactions."""
        return {"voltage": ("V", "A"), "current": ("A", "V"), "opamp": ("V", "V")}[self.network]

    def __str__(self) -> str:
        return simulation_summary(self)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints: every field but the waveforms."""
        figures = {part.name: getattr(self, part.name) for part in fields(self) if part.name not in _WAVEFORMS}
        return {"format_version": JSON_VERSION, **figures, "diode_switchings": len(self.switchings)}


def simulate(
    problem: Problem,
    *,
    engine: str = "auto",
    network: str = "voltage",
    hardware: HardwareChoice = "ideal",
    seed: int = 0,
    duration: float | None = None,
    band: float = BAND,
    demand: float | None = None,
    csv: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Simulation:
    """Each keyword is the flag of `voltbound simulate` with that name. Raises SimulationError if it fails."""
    if engine not in _ENGINES:
        raise InputError(f"engine must be one of {', '.join(_ENGINES)}; found {engine!r}")
    if duration is not None and not (isinstance(duration, Real) and 0 < duration < math.inf):
        raise InputError(f"duration must be a positive number of seconds; found {duration!r}")
    if not (isinstance(band, Real) and 0 < band < 1):
        raise InputError(f"band must lie between 0 and 1; found {band!r}")
    form, problem = as_form(network), prepared(problem, demand)
    specimen = specimen_of(hardware, seed, form)
    check_outputs(problem, [csv, check_picture(plot)], [hardware])
    root = root_relaxation(problem)
    exposure = expose(root, form, specimen.hardware)
    machine = Maker(engine, form, specimen=specimen).machine(root.objection)[0]
    try:
        with closing(machine):
            seen = observe(root.program, exposure, machine, specimen, duration, band)
    except MachineError as error:
        raise SimulationError(f"{error}; try a shorter duration, or the other engine") from None
    sign, rows, wired = -1.0 if problem.maximize else 1.0, root.program.rows, exposure.wiring.network.wired
    optimum = exposure.reference.objective if exposure.reference.outcome == "optimal" else None
    times, levels, reactions = seen.recording
    ports = [name if p < rows else f"bounds of {name}" for p, name in enumerate(root.names)]
    simulation = Simulation(
        objective=sign * seen.objective + 0.0,
        optimum=None if optimum is None else sign * optimum + 0.0,
        error=None if optimum is None else abs(seen.objective - optimum) / max(1.0, abs(optimum)),
        settling_time=seen.settling_time,
        band=band,
        energy=seen.energy,
        saturated=seen.saturated,
        x=dict(zip(problem.names, seen.x.tolist(), strict=False)),
        engine=machine.name,
        network=form,
        hardware=specimen.hardware.name,
        seed=specimen.seed,
        time_constant=exposure.wiring.network.time_constant,
        times=times,
        objectives=sign * seen.objectives,
        power=seen.power,
        levels=dict(zip(root.names[rows:], levels.T, strict=True)),
        reactions={name: wave for name, wave, kept in zip(ports, reactions.T, wired, strict=True) if kept},
        switchings=tuple(
            Switching(time, root.names[port], "upper" if side > 0 else "lower", on)
            for time, port, side, on in seen.switchings
        ),
    )
    if csv is not None:
        write_waveforms(Path(csv), simulation)
    if plot is not None:
        from voltbound.pictures.waveforms import draw_waveforms

        write_bytes(Path(plot), draw_waveforms(simulation, Path(plot).suffix))
    return simulation
