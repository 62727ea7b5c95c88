"""What `simulate` returns, and its summary for a terminal."""

import html
from dataclasses import dataclass, field, fields
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

import numpy as np

from voltbound.circuits.text import printable, with_prefix
from voltbound.numerics.arrays import Floats, Indices
from voltbound.results.text import aligned, formatted, listed_values, rounded, shown_values, tabulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

JSON_VERSION = 1
SCALINGS = {"optimum": "the exact optimum, which a laboratory would not know", "blind": "the model alone"}

_LIMITS_NAMED = 5  # in the summary; the JSON has them all
_WAVEFORMS = ("times", "objectives", "power", "levels", "reactions", "switchings", "units", "scales", "step_numbers")
_OF_LOOPS = ("period", "steps")
_STEPS_LISTED = 20  # in the summary; the JSON has them all


class Switching(NamedTuple):
    """A diode turning on or off, as a constraint or a bound becomes active or inactive.

    Attributes:
        time: When it switched, in modelled seconds.
        name: The name of the constraint or the variable.
        limit: Which side the diode enforces, `lower` or `upper`.
        on: Whether it began to conduct.
    """

    time: float
    name: str
    limit: str
    on: bool


class Step(TypedDict):
    """One period of a loop. The keys are as in `Simulation`, and times count from the start of the period."""

    step: int
    objective: float
    optimum: float | None
    error: float | None
    x_error: float | None
    violation: float
    settling_time: float | None
    energy: float
    saturated: bool
    x: dict[str, float]
    optimal_x: dict[str, float] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """One transient of the circuit for a problem's root relaxation, as `simulate` returns it.

    Times and energies are those of the modelled circuit. `str()` gives a summary. See docs/guides/circuits.md.

    In a loop, the reading, its errors and the poles are those of the last step. The settling time is the longest of any
    step, and the energy is that of the whole run.

    Attributes:
        objective: The objective value of `x`, in the model's sense and units.
        optimum: The optimum of the relaxation, or None if none was found.
        error: |objective - optimum| / max(1, |optimum|), or None if there is no optimum.
        x_error: The largest distance of a variable from its value at that optimum, over the largest such value or 1;
            or None likewise. If there are several optima, it is measured to one of them.
        violation: The most by which `x` crosses a limit, over the size of that row's or variable's terms or 1.
        scaling: `optimum` if the amplitudes were scaled from the exact answer, or `blind` if from the model alone.
        settling_time: The seconds after which the signals stayed within `band` of their final values. It is None
            unless they then stayed there for at least as long again.
        band: The settling band, as a share of full scale.
        energy: The joules taken from the sources and by the amplifiers, until it settled or else until the end.
        saturated: Whether a signal ends at a supply rail or beyond the ADC's range.
        stable: Whether no pole lies to the right of the imaginary axis.
        poles: `[real, imaginary]` in radians a second, from right to left, of the circuit linearised at its final
            state. If it never came to rest, a late state that is unstable takes its place.
        all_poles: Whether those are all the poles. A large circuit gives only its slowest.
        slowest_part: The part where the mode of the first pole is largest, such as "integrator of NAME".
        left_out: The limits that the circuit does not hold, as they lie beyond the range of its sources. Each reads
            like "upper limit of NAME".
        x: The value of each variable by name, as the ADC reads it at the end. It may violate the constraints.
        parts: The number of parts in the circuit. A cell of your own counts as one.
        engine: The simulator that ran.
        network: The family of the circuit.
        units: The units of `levels` and of `reactions`, each "V" or "A".
        hardware: The name of the hardware description.
        seed: The seed of the component errors.
        time_constant: The network's time constant, in seconds.
        times: The time points of all the waveforms, in seconds.
        objectives: The objective value at each time point.
        power: The power at each time point, in watts.
        levels: The waveform of each variable's signal by name, in `units[0]`.
        reactions: The waveform of each Lagrange multiplier's signal, in `units[1]`. The key is the name of a
            constraint, or "bounds of NAME" for a variable.
        switchings: Every switching of a diode, as a named tuple `(time, name, limit, on)`.
        scales: For each variable, the factor from its waveform in `levels` to the model's own units.
        period: The seconds for which each step of a loop holds, or None if the sources do not step.
        steps: A dictionary for each step of a loop, with its reading, its optimum and its errors.
        step_numbers: The step that each time point belongs to, from 1.
    """

    objective: float
    optimum: float | None
    error: float | None
    x_error: float | None = None
    violation: float = 0.0
    scaling: str = field(default="optimum", repr=False)
    settling_time: float | None
    band: float
    energy: float
    saturated: bool
    stable: bool = True
    poles: list[list[float]] = field(default_factory=list, repr=False)
    all_poles: bool = field(default=True, repr=False)
    slowest_part: str = field(default="", repr=False)
    left_out: list[str] = field(default_factory=list, repr=False)
    x: dict[str, float] = field(repr=False)
    parts: int = field(default=0, repr=False)
    engine: str
    network: str
    units: tuple[str, str] = field(default=("V", "A"), repr=False)
    hardware: str
    seed: int
    time_constant: float = field(repr=False)
    times: Floats = field(repr=False)
    objectives: Floats = field(repr=False)
    power: Floats = field(repr=False)
    levels: dict[str, Floats] = field(repr=False)
    reactions: dict[str, Floats] = field(repr=False)
    switchings: tuple[Switching, ...] = field(repr=False)
    scales: dict[str, float] = field(default_factory=dict, repr=False)
    period: float | None = field(default=None, repr=False)
    steps: list[Step] = field(default_factory=list, repr=False)
    step_numbers: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int64), repr=False)

    def __str__(self) -> str:
        return simulation_summary(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        values = [(printable(name), rounded(value)) for name, value in shown_values(self.x)]
        values += [("…", f"{len(self.x) - len(values)} more in .x")] * (len(values) < len(self.x))
        cell, tables = '<td style="text-align:left">{}</td>', []
        for rows in (_facts(self), _step_cells(self.steps) if self.steps else values):
            lines = ("".join(cell.format(html.escape(text)) for text in row) for row in rows)
            tables.append("".join(f"<tr>{line}</tr>" for line in lines))
        return "".join(f'<table class="tex2jax_ignore mathjax_ignore">{table}</table>' for table in tables)

    def plot(self) -> "Figure":
        """Draw the waveforms and the poles, or the tracking of a loop.

        Returns:
            The Matplotlib figure that `plot=` would write.
        """
        figure: Figure = import_module("voltbound.output.plots.waveforms").simulation_figure(self)
        return figure

    def rows(self) -> list[dict[str, float]]:
        """List the waveforms, as `pandas.DataFrame` takes them.

        Returns:
            A dictionary for each time point, with the columns that `csv=` would write as its keys.
        """
        columns = waveform_columns(self)
        cells = zip(*(wave.tolist() for wave in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in cells]

    def to_dict(self) -> dict[str, Any]:
        """Convert to the object that `--json` prints.

        Returns:
            A dictionary of `format_version` and every field but the waveforms, with the count `diode_switchings` in
                place of `switchings`. Only a loop has `period` and `steps`.
        """
        left_out = _WAVEFORMS if self.steps else _WAVEFORMS + _OF_LOOPS
        figures = {part.name: getattr(self, part.name) for part in fields(self) if part.name not in left_out}
        return {"format_version": JSON_VERSION, **figures, "diode_switchings": len(self.switchings)}


def waveform_columns(simulation: Simulation) -> dict[str, Floats | Indices]:
    """The waveforms by heading. A loop also has the optimum of each step, in the units of the circuit's own."""
    (level, reaction), steps = simulation.units, simulation.steps
    columns: dict[str, Floats | Indices] = {"time (s)": simulation.times, "objective": simulation.objectives}
    columns["power (W)"] = simulation.power
    columns |= {f"variable {name} ({level})": wave for name, wave in simulation.levels.items()}
    columns |= {f"multiplier {name} ({reaction})": wave for name, wave in simulation.reactions.items()}
    if steps:
        columns["step"], own = simulation.step_numbers, simulation.step_numbers - 1
        columns["optimum"] = np.array([step["optimum"] for step in steps], dtype=float)[own]
        for name in simulation.x:
            best = np.array([(step["optimal_x"] or {}).get(name, np.nan) for step in steps])
            columns[f"optimal {name} ({level})"] = best[own] / simulation.scales[name]
    return columns


def simulation_summary(simulation: Simulation) -> str:
    steps = simulation.steps
    below = tabulated(_step_cells(steps)) if steps else listed_values(simulation.x, {}, "--json")
    more = f"\n{len(steps) - _STEPS_LISTED} more steps; --json gives them all" * (len(steps) > _STEPS_LISTED)
    return f"{aligned(_facts(simulation))}\n\n{below}{more}"


def _step_cells(steps: list[Step]) -> list[list[str]]:
    return [["step", "objective", "optimum", "x_error", "violation", "settling"]] + [
        [
            str(step["step"]),
            *(formatted(value, ".6g") for value in (step["objective"], step["optimum"])),
            *(formatted(value, ".2g") for value in (step["x_error"], step["violation"])),
            formatted(step["settling_time"], "s"),
        ]
        for step in steps[:_STEPS_LISTED]
    ]


def _facts(simulation: Simulation) -> list[tuple[str, str]]:
    lines = [("objective", f"{simulation.objective:.7g}, as read" + "; a signal is saturated" * simulation.saturated)]
    if simulation.optimum is None:
        lines.append(("optimum", "none was found for the relaxation"))
    else:
        lines.append(("optimum", f"{simulation.optimum:.7g}, of the relaxation; relative error {simulation.error:.2g}"))
    distance = "" if simulation.x_error is None else f"{simulation.x_error:.2g} from the optimum, and "
    lines += [
        ("point", f"{distance}{simulation.violation:.2g} beyond its limits, relative to its size"),
        ("scaling", f"from {SCALINGS[simulation.scaling]}"),
    ]
    if simulation.left_out:
        named, more = ", ".join(simulation.left_out[:_LIMITS_NAMED]), len(simulation.left_out) - _LIMITS_NAMED
        lines.append(("left out", printable(named) + f" and {more} more" * (more > 0) + "; beyond the sources' range"))
    band, end = f"{100 * simulation.band:g} % of full scale", with_prefix(simulation.times[-1], "s")
    if steps := simulation.steps:
        count = sum(step["settling_time"] is not None for step in steps)
        loop = f"{len(steps)} of {with_prefix(simulation.period or 0.0, 's')}; the next three lines are of the last"
        lines.insert(0, ("steps", loop))
        lines.append(("settling", f"{count} of the steps settled to {band} in half a period (modelled)"))
    elif simulation.settling_time is None:
        lines.append(("settling", f"not to {band} in the {end} that were simulated"))
    else:
        lines.append(("settling", f"{with_prefix(simulation.settling_time, 's')} to {band} (modelled)"))
    if simulation.poles:
        real, imaginary = simulation.poles[0]
        pole = with_prefix(real, "rad/s") + f" ± j {with_prefix(abs(imaginary), 'rad/s')}" * bool(imaginary)
        verdict = "stable; the slowest pole" if simulation.stable else "unstable; the rightmost pole"
        lines.append(("stability", f"{verdict} is at {pole}, mainly in the {printable(simulation.slowest_part)}"))
    lines += [
        ("energy", f"{with_prefix(simulation.energy, 'J')} in {end if steps else 'that time'} (modelled)"),
        ("diodes", f"switchings: {len(simulation.switchings)}"),
        ("engine", f"{simulation.engine}, {simulation.network} network"),
        ("hardware", f"{printable(simulation.hardware)}, seed {simulation.seed}"),
    ]
    return lines
