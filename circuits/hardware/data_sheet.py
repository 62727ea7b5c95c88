"""The data sheet of an analog machine. It states tolerances, and never the errors of one particular machine."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any

from voltbound.circuits.hardware.spice_options import OptionError, SpiceOptions, checked_options
from voltbound.circuits.subcircuit import Origin

DIODES = ("ideal", "drop", "junction")
CONTROLLERS = ("auto", "counted", "measured")
SERIES = ("none", "E24", "E96", "E192")
PART_PINS = {"amplifier_model": ("in+", "in-", "V+", "V-", "out"), "diode_model": ("anode", "cathode")}
PART_MODELS = tuple(PART_PINS)
MEASURED = (
    "amplifier_gain",
    "amplifier_bandwidth",
    "amplifier_offset",
)  # of an amplifier's model, unless they are stated
JUNCTION = "vb_junction"  # the name in a deck of the rectifiers' model
_DESIGN = ("penalty_slope", "variable_leak", "cost_voltage", "spice_options", "controller", "max_variables", "max_rows")
_LEAST_COST_VOLTS = 1e-3
_TRIMMED_AT = 27.0  # degrees Celsius, at which the parts are within their tolerance
THERMAL_VOLTS = 0.025864  # at 27 degrees Celsius, as in ngspice
_UNLIMITED_SOURCE = 16.0  # the largest setting that is used, in spans, where the DAC has no range of its own
_OFF_SETTING = 64.0  # the setting that takes a limit out of the way, in ranges of the DAC
_NOISE_SIGMAS = 3  # standard deviations of ADC noise, which a reading seldom exceeds
# The op-amp form needs finite values, so these replace ideal ones.
_OPAMP_VOLTS, _OPAMP_OHMS = 10, 1e4  # the full scale and resistance of the presets' board
_OPAMP_GAIN = 1e10  # so high that the gain error is negligible
_OPAMP_BANDWIDTH = 1e3  # times the integrators' unity-gain frequency, so that the amplifiers' lag is negligible
_RAIL_FACTOR, _RAIL_MARGIN_VOLTS = 1.2, 1  # the rails leave room above full scale for overshoot and a diode's drop


class ParameterError(ValueError):
    """A hardware parameter has an invalid value. `parameter` is its name, and `entry` the key at fault in a table."""

    def __init__(self, parameter: str, cause: str, entry: str | None = None) -> None:
        super().__init__(cause)
        self.parameter, self.entry = parameter, entry


@dataclass(frozen=True, kw_only=True)
class PartModel:
    """A user's SPICE model of a part, translated. A subcircuit in its `definitions` has the pins of `PART_PINS`."""

    file: str
    name: str
    is_subcircuit: bool  # or else it is the model `JUNCTION`
    definitions: tuple[str, ...] = field(repr=False)
    identity: str = field(repr=False)  # stands for it in the code of a study, wherever its files lie
    head: Origin = field(repr=False)
    pins: tuple[tuple[str, str], ...] = field(repr=False)  # the name of each pin in the file, and what it is taken for
    origins: tuple[tuple[str, Origin], ...] = field(repr=False)  # of each name in the definitions
    included: tuple[str, ...] = field(repr=False)  # the other files that it was read from


def _number(default: float, *, least: float, most: float, unit: str = "", whole: bool = False) -> Any:
    """Declare a numeric parameter and its allowed range. Infinity is allowed where it is the default."""
    return field(default=default, metadata={"least": least, "most": most, "unit": unit, "whole": whole})


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """The data sheet of an analog machine, in SI units.

    The defaults are those of ideal hardware. docs/reference/hardware.md describes each parameter.
    """

    name: str = "ideal"
    base: str = field(default="ideal", compare=False)  # the preset that gave the parameters which were not stated
    unmeasured: tuple[str, ...] = field(default=(), compare=False)  # the figures that its amplifier's model is to give
    tolerance: float = _number(0.0, least=0, most=0.5)
    full_scale: float = _number(1.0, least=0.1, most=100, unit="V")
    resistance: float = _number(1e3, least=10, most=1e6, unit="ohm")
    capacitance: float = _number(1e-9, least=1e-13, most=1e-3, unit="F")
    leak: float = _number(0.0, least=0, most=10)
    diode: str = "ideal"
    diode_drop: float = _number(0.65, least=0.1, most=1, unit="V")
    diode_emission: float = _number(1.0, least=1, most=4)
    amplifier_gain: float = _number(math.inf, least=2, most=1e15)
    amplifier_bandwidth: float = _number(math.inf, least=1, most=1e15, unit="Hz")
    amplifier_offset: float = _number(0.0, least=0, most=10, unit="V")
    amplifier_rails: float = _number(math.inf, least=0.01, most=1e3, unit="V")
    amplifier_power: float = _number(0.0, least=0, most=1e3, unit="W")
    dac_bits: float = _number(math.inf, least=2, most=48, whole=True)
    dac_range: float = _number(math.inf, least=0.01, most=1e3, unit="V")
    dac_time: float = _number(0.0, least=0, most=1e3, unit="s")
    dac_energy: float = _number(0.0, least=0, most=1e3, unit="J")
    adc_bits: float = _number(math.inf, least=2, most=48, whole=True)
    adc_range: float = _number(math.inf, least=0.01, most=1e3, unit="V")
    adc_noise: float = _number(0.0, least=0, most=10, unit="V")
    adc_time: float = _number(0.0, least=0, most=1e3, unit="s")
    adc_energy: float = _number(0.0, least=0, most=1e3, unit="J")
    coefficient_time: float = _number(0.0, least=0, most=1e3, unit="s")
    coefficient_energy: float = _number(0.0, least=0, most=1e3, unit="J")
    converters: float = _number(1.0, least=1, most=math.inf, whole=True)
    operation_time: float = _number(0.0, least=0, most=1e3, unit="s")
    operation_energy: float = _number(0.0, least=0, most=1e3, unit="J")
    controller: str = "auto"
    max_variables: float = _number(math.inf, least=1, most=math.inf, whole=True)
    max_rows: float = _number(math.inf, least=0, most=math.inf, whole=True)
    resistor_series: str = "none"
    conductance_bits: float = _number(math.inf, least=1, most=24, whole=True)
    conductance_ratio: float = _number(math.inf, least=1.5, most=1e12)
    programming_error: float = _number(0.0, least=0, most=0.5)
    wire_resistance: float = _number(0.0, least=0, most=1e6, unit="ohm")
    temperature: float = _number(_TRIMMED_AT, least=-200, most=300, unit="degrees Celsius")
    part_drift: float = _number(1e-4, least=0, most=1e-3, unit="1/K")
    offset_drift: float = _number(5e-6, least=0, most=0.01, unit="V/K")
    slew_rate: float = _number(math.inf, least=1, most=1e15, unit="V/s")
    output_current: float = _number(math.inf, least=1e-9, most=1e3, unit="A")
    amplifier_noise: float = _number(0.0, least=0, most=1, unit="V/sqrt(Hz)")
    noise_temperature: float = _number(0.0, least=0, most=1e12, unit="K")
    penalty_slope: float = _number(20.0, least=0.1, most=1e6)
    variable_leak: float = _number(0.02, least=0, most=10)
    cost_voltage: float = _number(-100.0, least=-1e6, most=1e6, unit="V")
    amplifier_model: PartModel | None = None
    diode_model: PartModel | None = None
    spice_options: SpiceOptions = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name):
            raise ParameterError("name", f"name must be text; found {self.name!r}")
        for name, words in (("diode", DIODES), ("resistor_series", SERIES), ("controller", CONTROLLERS)):
            if (word := getattr(self, name)) not in words:
                raise ParameterError(name, f"{name} must be one of {', '.join(words)}; found {word!r}")
        for name, rule in PARAMETERS.items():
            if rule.metadata:
                object.__setattr__(self, name, _checked(name, getattr(self, name), rule.default, **rule.metadata))
        if abs(self.cost_voltage) < _LEAST_COST_VOLTS:
            raise ParameterError("cost_voltage", f"cost_voltage must be {_LEAST_COST_VOLTS:g} V or more from zero")
        try:
            object.__setattr__(self, "spice_options", checked_options(self.spice_options))
        except OptionError as error:
            raise ParameterError("spice_options", f"spice_options: {error}", error.option) from None

    @cached_property
    def ideal(self) -> bool:
        """Whether its parts are. What sets a design, a size or a way of simulating is no imperfection."""
        design: dict[str, Any] = {name: getattr(IDEAL, name) for name in _DESIGN}
        return replace(self, name="ideal", **design) == IDEAL

    @property
    def buildable(self) -> "Hardware":
        """This hardware as an op-amp circuit needs it: junction diodes, and finite gain, bandwidth and rails."""
        base = replace(self, full_scale=_OPAMP_VOLTS, resistance=_OPAMP_OHMS) if self.ideal else self
        unity = 1 / (2 * math.pi * base.resistance * base.capacitance)
        finite = {
            "amplifier_gain": _OPAMP_GAIN,
            "amplifier_bandwidth": _OPAMP_BANDWIDTH * unity,
            "amplifier_rails": _RAIL_FACTOR * base.full_scale + _RAIL_MARGIN_VOLTS,
        }
        changes: dict[str, Any] = {name: value for name, value in finite.items() if getattr(base, name) == math.inf}
        return replace(base, diode="junction", **changes)

    @property
    def part_models(self) -> list[PartModel]:
        return [model for model in (self.amplifier_model, self.diode_model) if model]

    @property
    def warming(self) -> float:
        """The kelvins by which the parts are warmer than when they were trimmed."""
        return self.temperature - _TRIMMED_AT

    @property
    def part_error(self) -> float:
        """The largest relative error of a part at this temperature."""
        return self.tolerance + self.part_drift * abs(self.warming)

    @property
    def largest_offset(self) -> float:
        """The largest input offset of an amplifier at this temperature, in volts."""
        return self.amplifier_offset + self.offset_drift * abs(self.warming)

    # From here on, signals are fractions of full scale and times are in time constants.

    @property
    def dac_span(self) -> float:
        """The largest magnitude that a DAC can set."""
        if self.dac_range < math.inf:
            return self.dac_range / self.full_scale
        return 1.0 if self.dac_bits < math.inf else _UNLIMITED_SOURCE * self.span

    @property
    def adc_span(self) -> float:
        """The largest magnitude that an ADC can read."""
        return self.adc_range / self.full_scale if self.adc_range < math.inf or self.adc_bits == math.inf else 1.0

    @property
    def rail(self) -> float:
        return self.amplifier_rails / self.full_scale

    @property
    def readable(self) -> float:
        """The largest signal that is neither clipped nor misread."""
        return min(self.adc_span, self.rail)

    @property
    def span(self) -> float:
        """The size of the signals that the machine is run at."""
        return self.readable if self.readable < math.inf else 1.0

    @property
    def off_level(self) -> float:
        """The level to which a limit is moved to switch it off."""
        return _OFF_SETTING * max(self.dac_span, self.span)

    @property
    def dac_step(self) -> float:
        return 2 * self.dac_span / 2**self.dac_bits

    @property
    def adc_step(self) -> float:
        return 2 * self.adc_span / 2**self.adc_bits if self.adc_bits < math.inf else 0.0

    @property
    def reading_error(self) -> float:
        """A likely bound on the error in reading a small signal: one ADC step plus the noise."""
        return self.adc_step + _NOISE_SIGMAS * self.adc_noise / self.full_scale

    @property
    def drop(self) -> float:
        """The forward voltage of a diode that carries the full-scale current."""
        return 0.0 if self.diode == "ideal" else self.diode_drop / self.full_scale

    @property
    def thermal(self) -> float:
        """The thermal voltage times the emission coefficient; 0 for a diode with a sharp knee."""
        return self.diode_emission * THERMAL_VOLTS / self.full_scale if self.diode == "junction" else 0.0

    @property
    def lag(self) -> float:
        """The time constant of an amplifier at unity gain."""
        return 1 / (2 * math.pi * self.amplifier_bandwidth * self.resistance * self.capacitance)


def _checked(name: str, value: Any, default: Any, least: float, most: float, unit: str, whole: bool) -> float:
    """Return a parameter's value as a float, or raise ParameterError if it is out of range."""
    number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if number == default or (least <= number <= most and not (whole and number % 1 > 0)):
        return float(number)
    wanted = f"a {'whole ' * whole}number from {least:g} to {most:g}" + f" ({unit})" * bool(unit)
    raise ParameterError(name, f"{name} must be {wanted}{', or inf' * (default == math.inf)}; found {value!r}")


PARAMETERS = {rule.name: rule for rule in fields(Hardware) if rule.name not in ("name", "base", "unmeasured")}
IDEAL = Hardware()
