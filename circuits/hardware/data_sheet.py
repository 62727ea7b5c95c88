"""The data sheet of an analog machine. It states tolerances, and never the errors of one particular machine."""

import math
from collections.abc import Mapping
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
# A law that follows another parameter has no value while that one is infinite.
_FOLLOWS = {
    f"{converter}_{law}": f"{converter}_bits"
    for converter in ("dac", "adc")
    for law in ("figure_of_merit", "step_rate", "cost_per_step", "nonlinearity")
} | dict.fromkeys(("amplifier_power_per_hertz", "amplifier_cost_per_hertz"), "amplifier_bandwidth")
_MONOTONIC = 1 / 8  # the largest nonlinearity, as a share of all the steps, at which a converter's curve still rises
_LEAST_FACTOR, _MOST_FACTOR = 1e-6, 1e6  # of `adjust`: as good as a short circuit, and as an open one
_RATED_AGE = 3.6e6  # seconds: the 1,000 hours for which data sheets state ageing
_LEAST_COST_VOLTS = 1e-3
_TRIMMED_AT = 27.0  # degrees Celsius, at which the parts are within their tolerance
THERMAL_VOLTS = 0.025864  # at 27 degrees Celsius, as in ngspice
_TRIMMED_KELVINS = _TRIMMED_AT + 273.15
_BAND_GAP_VOLTS, _SATURATION_EXPONENT = 1.11, 3  # of silicon: SPICE's EG and XTI
_LEAST_FORWARD_VOLTS = 0.05  # a junction with less would conduct both ways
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
    adjusted_at: tuple[tuple[str, str, int | None], ...] = field(default=(), compare=False)  # designator, file and line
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
    dac_figure_of_merit: float = _number(0.0, least=0, most=1, unit="J")
    adc_figure_of_merit: float = _number(0.0, least=0, most=1, unit="J")
    amplifier_power_per_hertz: float = _number(0.0, least=0, most=1, unit="W/Hz")
    dac_step_rate: float = _number(math.inf, least=1, most=1e18, unit="1/s")
    adc_step_rate: float = _number(math.inf, least=1, most=1e18, unit="1/s")
    amplifier_cost: float = _number(0.0, least=0, most=1e12)
    amplifier_cost_per_hertz: float = _number(0.0, least=0, most=1e12)
    coefficient_cost: float = _number(0.0, least=0, most=1e12)
    matching_cost: float = _number(0.0, least=0, most=1e12)
    converter_cost: float = _number(0.0, least=0, most=1e12)
    dac_cost_per_step: float = _number(0.0, least=0, most=1e12)
    adc_cost_per_step: float = _number(0.0, least=0, most=1e12)
    age: float = _number(0.0, least=0, most=1e9, unit="s")
    part_ageing: float = _number(5e-4, least=0, most=0.01)
    offset_ageing: float = _number(5e-6, least=0, most=1, unit="V")
    dac_nonlinearity: float = _number(0.0, least=0, most=1e6, unit="steps")
    adc_nonlinearity: float = _number(0.0, least=0, most=1e6, unit="steps")
    stuck_off: float = _number(0.0, least=0, most=0.5)
    stuck_on: float = _number(0.0, least=0, most=0.5)
    adjust: tuple[tuple[str, float], ...] = ()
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
        object.__setattr__(self, "adjust", _checked_adjustments(self.adjust))
        self._check_laws()

    def _check_laws(self) -> None:
        for law, name in _FOLLOWS.items():
            is_stated = getattr(self, law) != PARAMETERS[law].default
            if is_stated and getattr(self, name) == math.inf and name not in self.unmeasured:
                raise ParameterError(law, f"{law} needs a finite {name}")
            if law.endswith("nonlinearity") and getattr(self, law) > (most := _MONOTONIC * 2 ** getattr(self, name)):
                raise ParameterError(law, f"{law} must be at most {most:g} steps at {getattr(self, name):g} bits")
        if self.matching_cost and not self.tolerance:
            raise ParameterError("matching_cost", "matching_cost needs a tolerance above 0")

    @cached_property
    def ideal(self) -> bool:
        """Whether its parts are. What sets a design, a size or a way of simulating is no imperfection.

        Nor is `adjust`, which must change nothing but its own parts.
        """
        design: dict[str, Any] = {name: getattr(IDEAL, name) for name in _DESIGN}
        return replace(self, name="ideal", adjust=(), **design) == IDEAL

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
    def aged(self) -> float:
        """The multiple of their rated ageing that the parts have had. It grows with the root of time."""
        return math.sqrt(self.age / _RATED_AGE)

    @property
    def part_error(self) -> float:
        """The largest relative error of a part at this temperature and age."""
        return self.tolerance + self.part_drift * abs(self.warming) + self.part_ageing * self.aged

    @property
    def largest_offset(self) -> float:
        """The largest input offset of an amplifier at this temperature and age, in volts."""
        return self.amplifier_offset + self.offset_drift * abs(self.warming) + self.offset_ageing * self.aged

    @property
    def thermal_volts(self) -> float:
        return THERMAL_VOLTS * (1 + self.warming / _TRIMMED_KELVINS)

    @property
    def forward_volts(self) -> float:
        """A diode's drop at the full-scale current. A junction's follows the temperature, by SPICE's law."""
        if self.diode != "junction" or not self.warming:
            return self.diode_drop
        rise = self.warming / _TRIMMED_KELVINS
        fall = (_BAND_GAP_VOLTS - self.diode_drop) * rise + _SATURATION_EXPONENT * self.thermal_volts * math.log1p(rise)
        return max(self.diode_drop - fall, _LEAST_FORWARD_VOLTS)

    # What one part spends. A law that is stated replaces the fixed figure.

    @property
    def dac_joules(self) -> float:
        return self.dac_figure_of_merit * 2**self.dac_bits if self.dac_figure_of_merit else self.dac_energy

    @property
    def adc_joules(self) -> float:
        return self.adc_figure_of_merit * 2**self.adc_bits if self.adc_figure_of_merit else self.adc_energy

    @property
    def dac_seconds(self) -> float:
        return max(self.dac_time, 2**self.dac_bits / self.dac_step_rate if self.dac_step_rate < math.inf else 0.0)

    @property
    def adc_seconds(self) -> float:
        return max(self.adc_time, 2**self.adc_bits / self.adc_step_rate if self.adc_step_rate < math.inf else 0.0)

    @property
    def amplifier_watts(self) -> float:
        per_hertz = self.amplifier_power_per_hertz
        return per_hertz * self.amplifier_bandwidth if per_hertz else self.amplifier_power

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
        """A likely bound on the error in reading a small signal: one ADC step, its nonlinearity and the noise."""
        return self.adc_step * (1 + self.adc_nonlinearity) + _NOISE_SIGMAS * self.adc_noise / self.full_scale

    @property
    def drop(self) -> float:
        """The forward voltage of a diode that carries the full-scale current."""
        return 0.0 if self.diode == "ideal" else self.forward_volts / self.full_scale

    @property
    def thermal(self) -> float:
        """The thermal voltage times the emission coefficient; 0 for a diode with a sharp knee."""
        return self.diode_emission * self.thermal_volts / self.full_scale if self.diode == "junction" else 0.0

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


def _checked_adjustments(given: Any) -> tuple[tuple[str, float], ...]:
    """Return a mapping, or its pairs, in one order and one spelling."""
    pairs = tuple(given.items()) if isinstance(given, Mapping) else given
    if not (isinstance(pairs, tuple) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs)):
        raise ParameterError("adjust", f"adjust must be a table like {{ R12 = 1.01 }}; found {given!r}")
    factors: dict[str, float] = {}
    for key, value in pairs:
        if (designator := str(key).upper()) in factors:
            raise ParameterError("adjust", f"adjust: {designator!r} is given twice", str(key))
        try:
            factors[designator] = _checked(f"the factor of {key!r}", value, 1.0, _LEAST_FACTOR, _MOST_FACTOR, "", False)
        except ParameterError as error:
            raise ParameterError("adjust", f"adjust: {error}", str(key)) from None
    return tuple(sorted(factors.items()))


PARAMETERS = {rule.name: rule for rule in fields(Hardware) if rule.compare and rule.name != "name"}
IDEAL = Hardware()
