"""Transient analysis of the circuit of a model's root relaxation."""

import math
import os
import warnings
from contextlib import closing
from numbers import Real
from pathlib import Path

import numpy as np

from voltbound.analog.board.board import Board
from voltbound.analog.external import ExternalMachine
from voltbound.analog.machine import MachineError
from voltbound.arguments import (
    HardwareChoice,
    NetworkChoice,
    family_of,
    hardware_files,
    is_blind,
    mismatch_of,
    prepared,
)
from voltbound.circuits.export.omitted_limits import omitted_limits
from voltbound.digital.engines.external import ExternalDevice, check_external, is_machine
from voltbound.digital.engines.factory import EngineFactory
from voltbound.digital.errors import InputError, ModelWarning, SimulationError
from voltbound.digital.open_loop.amplitude_scaling import scale_amplitudes
from voltbound.digital.open_loop.root import root_relaxation
from voltbound.digital.open_loop.waveforms import observe, violation
from voltbound.digital.tolerances import BAND
from voltbound.formats.waveforms import write_waveforms
from voltbound.formats.writing import check_outputs, write_bytes
from voltbound.interfaces import Machine
from voltbound.models.problem import Problem, model_of
from voltbound.output.plots import check_picture
from voltbound.results.simulation import Simulation, Switching

_ENGINES = ("auto", "spice", "ode")


def simulate(
    problem: Problem,
    *,
    engine: str | Machine = "auto",
    network: NetworkChoice = "voltage",
    hardware: HardwareChoice = "ideal",
    seed: int = 0,
    duration: float | None = None,
    band: float = BAND,
    scaling: str = "optimum",
    demand: float | None = None,
    csv: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Simulation:
    """Simulate the transient of the circuit of a model's root relaxation, as `voltbound simulate` does.

    The circuit starts discharged and runs open loop, with no iterative refinement, so the result shows the raw
    accuracy of the hardware and proves nothing about the model.

    Args:
        problem: The model.
        engine: The simulator: `"spice"` (ngspice), `"ode"` (the built-in integrator) or `"auto"`. A machine of your
            own is read again and again as it runs, and gives no poles.
        network: The family of the circuit, as for `solve`.
        hardware: A preset's name, a TOML file, or a mapping with the keys of such a file.
        seed: The seed of the hardware's random errors.
        duration: Seconds of the circuit's own time to simulate. By default it runs until it has settled, within a
            limit on the work.
        band: The settling band, as a share of full scale, between 0 and 1. The circuit has settled once every signal
            stays this close to its final value.
        scaling: `"optimum"` scales the amplitudes from the exact answer, which a laboratory would not know. `"blind"`
            uses only the model.
        demand: The demand, for a table of generating units only.
        csv: A file to write, with the waveforms.
        plot: A `.png`, `.svg` or `.pdf` file to write, with a plot of them.

    Returns:
        The waveforms, the final reading and its error, the settling time and the energy.

    Raises:
        InputError: If an option is invalid, the model has no circuit, the simulator that is needed is
            not installed, or an output cannot be written.
        SimulationError: If the simulator cannot follow the transient.
    """
    if engine not in _ENGINES and not is_machine(engine):
        raise InputError(f"engine must be one of {', '.join(_ENGINES)}, or a machine; found {engine!r}")
    if duration is not None and not (isinstance(duration, Real) and 0 < duration < math.inf):
        raise InputError(f"duration must be a positive number of seconds; found {duration!r}")
    if not (isinstance(band, Real) and 0 < band < 1):
        raise InputError(f"band must lie between 0 and 1; found {band!r}")
    family, blind, problem = family_of(network), is_blind(scaling), prepared(problem, demand)
    mismatch = mismatch_of(hardware, seed, family)
    check_outputs(problem, [csv, check_picture(plot)], hardware_files(hardware, network))
    root = root_relaxation(model_of(problem))
    open_loop = scale_amplitudes(root, family, mismatch.hardware, blind=blind)
    machine: Board | ExternalMachine
    if isinstance(engine, str):
        machine = EngineFactory(engine, family, mismatch=mismatch).board(root.fallback_reason)
    else:
        check_external(engine, False, mismatch)
        machine = ExternalDevice(engine).machine(family, mismatch.hardware)
    try:
        with closing(machine):
            waveforms = observe(root.program, open_loop, machine, mismatch, duration, band)
    except MachineError as error:
        other = "" if family.needs_ngspice or mismatch.hardware.part_models else ", or the other engine"
        raise SimulationError(f"{error}; try a shorter duration{other}") from None
    sign, rows, wired = -1.0 if problem.maximize else 1.0, root.program.rows, open_loop.wiring.network.wired
    optimum = open_loop.reference.objective if open_loop.reference.outcome == "optimal" else None
    best = None if optimum is None else open_loop.reference.x
    times, levels, reactions, _ = waveforms.recording
    ports = [name if p < rows else f"bounds of {name}" for p, name in enumerate(root.names)]
    if model := mismatch.hardware.amplifier_model:
        cause = f"the poles are those of the data sheet's amplifier, and only the waveforms are those of {model.name}"
        warnings.warn(cause, ModelWarning, stacklevel=2)
    simulation = Simulation(
        objective=sign * waveforms.objective + 0.0,
        optimum=None if optimum is None else sign * optimum + 0.0,
        error=None if optimum is None else abs(waveforms.objective - optimum) / max(1.0, abs(optimum)),
        x_error=None if best is None else float(np.abs(waveforms.x - best).max() / max(1.0, np.abs(best).max())),
        violation=violation(root.program, waveforms.x),
        scaling=scaling,
        settling_time=waveforms.settling_time,
        band=band,
        energy=waveforms.energy,
        saturated=waveforms.saturated,
        stable=waveforms.poles.stable,
        poles=[[pole.real + 0.0, pole.imag + 0.0] for pole in waveforms.poles.values.tolist()],
        all_poles=waveforms.poles.complete,
        slowest_part=waveforms.poles.part.format(root.names[waveforms.poles.port]),
        left_out=omitted_limits(root.program, open_loop.sources, root.names),
        x=dict(zip(problem.names, waveforms.x.tolist(), strict=False)),
        parts=waveforms.parts,
        engine=machine.name,
        network=family.name,
        units=family.units,
        hardware=mismatch.hardware.name,
        seed=mismatch.seed,
        time_constant=open_loop.wiring.network.time_constant,
        times=times,
        objectives=sign * waveforms.objectives,
        power=waveforms.power,
        levels=dict(zip(root.names[rows:], levels.T, strict=True)),
        reactions={name: wave for name, wave, kept in zip(ports, reactions.T, wired, strict=True) if kept},
        switchings=tuple(
            Switching(time=time, name=root.names[port], limit="upper" if side > 0 else "lower", on=on)
            for time, port, side, on in waveforms.switchings
        ),
    )
    if csv is not None:
        write_waveforms(Path(csv), simulation)
    if plot is not None:
        from voltbound.output.plots.waveforms import draw_waveforms

        write_bytes(Path(plot), draw_waveforms(simulation, Path(plot).suffix))
    return simulation
