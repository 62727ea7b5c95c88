"""Rank the parts of the circuit of a model's root relaxation by their effect on its answer and its slowest pole."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from voltbound.analog.analysis.adjoints import Adjoints
from voltbound.analog.board.board import Board
from voltbound.analog.machine import MachineError
from voltbound.analog.ode.nodal.simulator import NodalSimulator
from voltbound.arguments import (
    HardwareChoice,
    NetworkChoice,
    family_of,
    hardware_files,
    is_blind,
    mismatch_of,
    prepared,
)
from voltbound.circuit_tools.transient import ENGINES, check_transient
from voltbound.circuits.export.components import UNITS, components_of
from voltbound.circuits.hardware.imperfections import with_stock_values
from voltbound.circuits.text import printable
from voltbound.digital.errors import InputError, ModelWarning, SimulationError
from voltbound.digital.open_loop.adjustments import adjusted, designated_places
from voltbound.digital.open_loop.amplitude_scaling import scale_amplitudes
from voltbound.digital.open_loop.root import root_relaxation
from voltbound.digital.open_loop.waveforms import HORIZON, gradient, observe
from voltbound.digital.tolerances import BAND
from voltbound.formats.sensitivities import sensitivities_text
from voltbound.formats.writing import check_outputs, write_bytes, write_text
from voltbound.models.problem import Problem, model_of
from voltbound.output.plots import check_picture
from voltbound.results.sensitivity import PartSensitivity

_GRADES = (0.05, 0.01, 0.001, 0.0001)  # the tolerances in which parts are sold
_SHARE_OF_BAND = 0.2  # that one part may move the answer by; 25 such errors add up to the band, in squares
_POLE_CHANGE = 0.1  # the share by which one part may change the rate of settling
_DECIMALS = 4  # of a relative effect; parts that differ by less are ranked by their next effect


def sensitivity(
    problem: Problem,
    *,
    engine: str = "auto",
    network: NetworkChoice = "opamp",
    hardware: HardwareChoice = "ideal",
    seed: int = 0,
    duration: float | None = None,
    band: float = BAND,
    scaling: str = "optimum",
    demand: float | None = None,
    csv: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> list[PartSensitivity]:
    """Rank the parts of the circuit that `simulate` runs by their effect on its answer and its slowest pole.

    The derivatives come from adjoints of the circuit's equations at its state of rest, without noise and before the
    ADCs. They hold while the same limits stay active.

    Args:
        problem: The model.
        engine: As for `simulate`. Only the built-in simulator shows its equations, so they are taken from it anyway.
        network: The family of the circuit, which must be one of real parts.
        hardware: A preset's name, a TOML file, or a mapping with the keys of such a file.
        seed: The seed of the hardware's random errors.
        duration: Seconds of the circuit's own time in which it must settle. By default it runs until it has.
        band: The settling band. A part's `tolerance` lets it move the answer by a fifth of this.
        scaling: As for `simulate`.
        demand: The demand, for a table of generating units only.
        csv: A file to write, with a row for each part.
        plot: A `.png`, `.svg` or `.pdf` file to write, with a plot of the parts that matter most.

    Returns:
        A dictionary for each part that has a value, with the largest effect on the objective first. It has the
            `designator`, the derivatives of the `objective`, the `point` and the slowest `pole` by a relative change
            of that part, and the `tolerance` that will do.

    Raises:
        InputError: If an option is invalid, the circuit has no designators, only ngspice can simulate it, or an output
            cannot be written.
        SimulationError: If the circuit does not come to rest.
    """
    if engine not in ENGINES:
        raise InputError(f"engine must be one of {', '.join(ENGINES)}; found {engine!r}")
    check_transient(duration, band)
    family, blind, problem = family_of(network), is_blind(scaling), prepared(problem, demand)
    if not family.buildable:
        raise InputError(f"the {family.name} network has ideal elements with no designators; choose the network opamp")
    mismatch = mismatch_of(hardware, seed, family)
    if family.needs_ngspice_on(mismatch.hardware):
        raise InputError("only ngspice has the equations of your own models; try single parts with adjust and simulate")
    check_outputs(problem, [csv, check_picture(plot)], hardware_files(hardware, network))
    root, mismatch = root_relaxation(model_of(problem)), adjusted(mismatch, family, model_of(problem), blind)
    open_loop = scale_amplitudes(root, family, mismatch.hardware, blind=blind)
    quiet = replace(mismatch, hardware=replace(mismatch.hardware, amplifier_noise=0, noise_temperature=0))
    board, wiring = Board(nodal := NodalSimulator(), family, quiet), open_loop.wiring
    try:
        seen = observe(root.program, open_loop, board, quiet, duration, band)
    except MachineError as error:
        raise SimulationError(f"{error}; try a shorter duration") from None
    if seen.settling_time is None or not seen.poles.stable:
        raise SimulationError("the circuit does not come to rest, so it has no answer to vary; simulate shows why")
    poles = seen.poles.values * wiring.network.time_constant
    if creeps := bool(len(poles)) and abs(poles[0].real) < 1 / HORIZON:
        part = printable(seen.poles.part.format(root.names[seen.poles.port]))
        cause = f"the {part} has a mode that hardly decays, as where there are several optima"
        warnings.warn(
            f"{cause}; the derivatives are rough, and that of the pole is left at 0", ModelWarning, stacklevel=2
        )
    adjoints, unit = Adjoints(nodal, frozen=creeps / HORIZON), wiring.scaling.variable
    slopes = gradient(root.program, seen.x) * (-1.0 if problem.maximize else 1.0)
    objective, point, pole = np.zeros((3, len(adjoints.places)))
    for some, levels in adjoints.of_levels():
        objective += levels @ (unit * slopes)[some]
        point = np.maximum(point, np.abs(levels * unit[some]).max(axis=1) / max(1.0, np.abs(seen.x).max()))
    if len(poles) and not creeps:
        pole = adjoints.of_pole(poles) / poles[0].real
    effects = np.abs([objective / max(1.0, abs(seen.objective)), point, pole]).round(_DECIMALS)
    numbers, places = (
        {place: k for k, place in enumerate(adjoints.places)},
        designated_places(board.circuit, board.settings),
    )
    ordered = with_stock_values(family.build(wiring.network, mismatch.hardware), mismatch.hardware)
    rows = [
        PartSensitivity(
            designator=part.designator,
            kind=part.kind,
            value=part.value,
            unit=UNITS.get(part.parts.kind, ""),
            stage=printable(ordered.purposes[part.stage].format(root.names[ordered.stage_port[part.stage]])),
            role=part.role,
            objective=float(objective[k]) + 0.0,
            point=float(point[k]),
            pole=float(pole[k]) + 0.0,
            tolerance=_grade(max(effects[:2, k].max() / (_SHARE_OF_BAND * band), effects[2, k] / _POLE_CHANGE)),
        )
        for part in components_of(ordered, ordered.settings(board.settings.sources))
        if (k := numbers.get(places[part.designator])) is not None
    ]
    rows.sort(key=lambda row: (-effects[:, numbers[places[row["designator"]]]]).tolist())
    if csv is not None:
        write_text(Path(csv), sensitivities_text(rows))
    if plot is not None:
        from voltbound.output.plots.sensitivity import draw_sensitivities

        write_bytes(Path(plot), draw_sensitivities(rows, Path(plot).suffix))
    return rows


def _grade(effect: float) -> float:
    """The widest tolerance for a part whose relative change has this multiple of the effect that is allowed."""
    return next((grade for grade in _GRADES if round(grade * effect, 1) <= 1), _GRADES[-1])
