"""Transient analysis of the circuit of a model's root relaxation."""

import math
import os
import warnings
from contextlib import closing
from numbers import Real
from pathlib import Path
from typing import cast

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
from voltbound.digital.model.model import Model
from voltbound.digital.open_loop.adjustments import adjusted
from voltbound.digital.open_loop.amplitude_scaling import OpenLoop, scale_steps
from voltbound.digital.open_loop.root import RootRelaxation, root_relaxation
from voltbound.digital.open_loop.tracking import roots_of, track
from voltbound.digital.open_loop.waveforms import Outcome, Waveforms, observe, violation
from voltbound.digital.tolerances import BAND
from voltbound.formats.steps import steps_of
from voltbound.formats.waveforms import write_waveforms
from voltbound.formats.writing import check_outputs, write_bytes
from voltbound.interfaces import Machine
from voltbound.models.problem import Problem, model_of
from voltbound.models.steps import StepsChoice, models_of
from voltbound.output.plots import check_picture
from voltbound.results.simulation import Simulation, Step, Switching

ENGINES = ("auto", "spice", "ode")
_SHORTEST_PERIOD, _LONGEST_LOOP = 0.01, 1e6  # in time constants; beyond these the steps of a source cannot be resolved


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
    steps: StepsChoice | None = None,
    period: float | None = None,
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
        steps: The vectors of each step of a loop, as a CSV or `.npz` file or a dictionary of arrays. The circuit then
            stays charged while its sources step.
        period: The seconds for which each of those steps holds.
        csv: A file to write, with the waveforms.
        plot: A `.png`, `.svg` or `.pdf` file to write, with a plot of them.

    Returns:
        The waveforms, the final reading and its error, the settling time and the energy.

    Raises:
        InputError: If an option is invalid, the model has no circuit, the simulator that is needed is
            not installed, or an output cannot be written.
        SimulationError: If the simulator cannot follow the transient.
    """
    if engine not in ENGINES and not is_machine(engine):
        raise InputError(f"engine must be one of {', '.join(ENGINES)}, or a machine; found {engine!r}")
    check_transient(duration, band)
    if (steps is None) != (period is None):
        raise InputError("a loop needs both steps and a period, in seconds")
    if steps is not None and (duration is not None or not isinstance(engine, str)):
        raise InputError("a loop lasts for its steps and runs on a simulator, so it takes no duration and no machine")
    family, blind, problem = family_of(network), is_blind(scaling), prepared(problem, demand)
    mismatch = mismatch_of(hardware, seed, family)
    check_outputs(problem, [csv, check_picture(plot)], [*hardware_files(hardware, network), steps])
    if steps is None:
        roots = [root_relaxation(model_of(problem))]
    else:
        vectors = steps_of(steps, problem)
        period = _checked_period(period, len(vectors), mismatch.hardware.resistance * mismatch.hardware.capacitance)
        roots = roots_of(models_of(cast(Model, model_of(problem)), vectors))
    mismatch = adjusted(mismatch, family, model_of(problem), blind)
    open_loops = scale_steps(roots, family, mismatch.hardware, blind=blind)
    root, open_loop, outcomes = roots[-1], open_loops[-1], list[Outcome]()
    machine: Board | ExternalMachine
    if isinstance(engine, str):
        machine = EngineFactory(engine, family, mismatch=mismatch).board(root.fallback_reason)
    else:
        check_external(engine, False, mismatch)
        machine = ExternalDevice(engine).machine(family, mismatch.hardware)
    try:
        with closing(machine):
            if period is not None and isinstance(machine, Board):
                waveforms, outcomes = track(roots, open_loops, machine, mismatch, period, band)
            else:
                waveforms = observe(root.program, open_loop, machine, mismatch, duration, band)
    except MachineError as error:
        other = "" if family.needs_ngspice_on(mismatch.hardware) else ", or the other engine"
        raise SimulationError(f"{error}; try a shorter {'period' if period else 'duration'}{other}") from None
    sign, rows, wired = -1.0 if problem.maximize else 1.0, root.program.rows, open_loop.wiring.network.wired
    last = _step(len(roots), problem, root, open_loop, waveforms)
    scales = open_loop.wiring.scaling.variable / open_loop.wiring.network.level_unit
    left_out = (
        omitted_limits(own.program, loop.sources, own.names) for own, loop in zip(roots, open_loops, strict=True)
    )
    times, levels, reactions, _ = waveforms.recording
    ports = [name if p < rows else f"bounds of {name}" for p, name in enumerate(root.names)]
    if model := mismatch.hardware.amplifier_model:
        cause = f"the poles are those of the data sheet's amplifier, and only the waveforms are those of {model.name}"
        warnings.warn(cause, ModelWarning, stacklevel=2)
    simulation = Simulation(
        objective=last["objective"],
        optimum=last["optimum"],
        error=last["error"],
        x_error=last["x_error"],
        violation=last["violation"],
        scaling=scaling,
        settling_time=waveforms.settling_time,
        band=band,
        energy=waveforms.energy,
        saturated=waveforms.saturated,
        stable=waveforms.poles.stable,
        poles=[[pole.real + 0.0, pole.imag + 0.0] for pole in waveforms.poles.values.tolist()],
        all_poles=waveforms.poles.complete,
        slowest_part=waveforms.poles.part.format(root.names[waveforms.poles.port]),
        left_out=list(dict.fromkeys(limit for limits in left_out for limit in limits)),
        x=last["x"],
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
        scales=dict(zip(root.names[rows:], scales.tolist(), strict=True)),
        period=period,
        steps=[_step(k + 1, problem, roots[k], open_loops[k], outcome) for k, outcome in enumerate(outcomes)],
        step_numbers=waveforms.step_numbers,
    )
    if csv is not None:
        write_waveforms(Path(csv), simulation)
    if plot is not None:
        from voltbound.output.plots.waveforms import draw_waveforms

        write_bytes(Path(plot), draw_waveforms(simulation, Path(plot).suffix))
    return simulation


def check_transient(duration: float | None, band: float) -> None:
    if duration is not None and not (isinstance(duration, Real) and 0 < duration < math.inf):
        raise InputError(f"duration must be a positive number of seconds; found {duration!r}")
    if not (isinstance(band, Real) and 0 < band < 1):
        raise InputError(f"band must lie between 0 and 1; found {band!r}")


def _checked_period(period: float | None, steps: int, time_constant: float) -> float:
    least, most = _SHORTEST_PERIOD * time_constant, _LONGEST_LOOP * time_constant / steps
    if isinstance(period, bool) or not (isinstance(period, Real) and least <= period <= most):
        limits = f"from {least:g} to {most:g} seconds for these steps and a time constant of {time_constant:g} s"
        raise InputError(f"period must be {limits}; found {period!r}")
    return float(period)


def _step(number: int, problem: Problem, root: RootRelaxation, open_loop: OpenLoop, seen: Outcome | Waveforms) -> Step:
    """Compare a reading with the optimum, in the model's own sense."""
    sign, reference = -1.0 if problem.maximize else 1.0, open_loop.reference
    optimum = reference.objective if reference.outcome == "optimal" else None
    best = None if optimum is None else reference.x
    return Step(
        step=number,
        objective=sign * seen.objective + 0.0,
        optimum=None if optimum is None else sign * optimum + 0.0,
        error=None if optimum is None else abs(seen.objective - optimum) / max(1.0, abs(optimum)),
        x_error=None if best is None else float(np.abs(seen.x - best).max() / max(1.0, np.abs(best).max())),
        violation=violation(root.program, seen.x),
        settling_time=seen.settling_time,
        energy=seen.energy,
        saturated=seen.saturated,
        x=dict(zip(problem.names, seen.x.tolist(), strict=False)),
        optimal_x=None if best is None else dict(zip(problem.names, (best + 0.0).tolist(), strict=False)),
    )
