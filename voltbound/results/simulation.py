"""What `simulate` returns, and its summary for a terminal."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.text import printable, with_prefix
from voltbound.results.text import aligned, listed_values

JSON_VERSION = 1

_WAVEFORMS = ("times", "objectives", "power", "levels", "reactions", "switchings")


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


def simulation_summary(simulation: Simulation) -> str:
    lines = [("objective", f"{simulation.objective:.7g}, as read" + "; a signal is saturated" * simulation.saturated)]
    if simulation.optimum is None:
        lines.append(("optimum", "none was found for the relaxation"))
    else:
        lines.append(("optimum", f"{simulation.optimum:.7g}, of the relaxation; relative error {simulation.error:.2g}"))
    band, end = f"{100 * simulation.band:g} % of full scale", with_prefix(simulation.times[-1], "s")
    if simulation.settling_time is None:
        lines.append(("settling", f"not to {band} in the {end} that were simulated"))
    else:
        lines.append(("settling", f"{with_prefix(simulation.settling_time, 's')} to {band} (modelled)"))
    lines += [
        ("energy", f"{with_prefix(simulation.energy, 'J')} in that time (modelled)"),
        ("diodes", f"switchings: {len(simulation.switchings)}"),
        ("engine", f"{simulation.engine}, {simulation.network} network"),
        ("hardware", f"{printable(simulation.hardware)}, seed {simulation.seed}"),
    ]
    return f"{aligned(lines)}\n\n{listed_values(simulation.x, {}, '--json')}"
