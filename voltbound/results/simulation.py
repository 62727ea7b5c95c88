"""What `simulate` returns, and its summary for a terminal."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from voltbound.circuits.text import printable, with_prefix
from voltbound.numerics.arrays import Floats
from voltbound.results.text import aligned, listed_values

JSON_VERSION = 1
SCALINGS = {"optimum": "the exact optimum, which a laboratory would not know", "blind": "the model alone"}

_LIMITS_NAMED = 5  # in the summary; the JSON has them all
_WAVEFORMS = ("times", "objectives", "power", "levels", "reactions", "switchings", "units")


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


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """One transient of the circuit for a problem's root relaxation, as `simulate` returns it.

    Times and energies are those of the modelled circuit. `str()` gives a summary. See docs/guides/circuits.md.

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

    def __str__(self) -> str:
        return simulation_summary(self)

    def to_dict(self) -> dict[str, Any]:
        """Convert to the object that `--json` prints.

        Returns:
            A dictionary of `format_version` and every field but the waveforms, with the count `diode_switchings` in
                place of `switchings`.
        """
        figures = {part.name: getattr(self, part.name) for part in fields(self) if part.name not in _WAVEFORMS}
        return {"format_version": JSON_VERSION, **figures, "diode_switchings": len(self.switchings)}


def simulation_summary(simulation: Simulation) -> str:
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
    if simulation.settling_time is None:
        lines.append(("settling", f"not to {band} in the {end} that were simulated"))
    else:
        lines.append(("settling", f"{with_prefix(simulation.settling_time, 's')} to {band} (modelled)"))
    if simulation.poles:
        real, imaginary = simulation.poles[0]
        pole = with_prefix(real, "rad/s") + f" ± j {with_prefix(abs(imaginary), 'rad/s')}" * bool(imaginary)
        verdict = "stable; the slowest pole" if simulation.stable else "unstable; the rightmost pole"
        lines.append(("stability", f"{verdict} is at {pole}, mainly in the {printable(simulation.slowest_part)}"))
    lines += [
        ("energy", f"{with_prefix(simulation.energy, 'J')} in that time (modelled)"),
        ("diodes", f"switchings: {len(simulation.switchings)}"),
        ("engine", f"{simulation.engine}, {simulation.network} network"),
        ("hardware", f"{printable(simulation.hardware)}, seed {simulation.seed}"),
    ]
    return f"{aligned(lines)}\n\n{listed_values(simulation.x, {}, '--json')}"
