"""The runs of a self-test. Each limit is bypassed or switched out, and one DAC at a time is stepped up and down."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from voltbound.analog.serial.design import Design
from voltbound.analog.serial.driver import Driver
from voltbound.analog.serial.linear_model import LinearModel
from voltbound.circuits.network import Sources
from voltbound.numerics.arrays import Floats, Indices, Mask

Side: TypeAlias = Literal["upper", "lower", "neither"]
# In time constants: a run in which a step reaches only its own stage, and one in which it reaches the next ones too.
SHORT, MEDIUM = 0.3, 1.5
_OVERSHOOT = 5.0  # about when a signal peaks
_REST = 8.0  # in time constants of the smallest leak
_FILL = 0.55  # of the range, so that a faulty stage still has room


class Experiment(NamedTuple):
    """Runs with the same switches and duration. The first half of the patterns are the second's negatives."""

    states: Mask
    seconds: float
    dacs: Indices  # the one that each pattern of a half steps
    patterns: Indices
    codes: Indices  # that were read, by pattern and ADC
    expected: Floats
    noise: float  # of a reading, in codes

    def halved(self, codes: Floats | Indices) -> Floats:
        """The responses to the upward steps, free of offsets."""
        return np.asarray((codes[: len(self.dacs)] - codes[len(self.dacs) :]) / 2)


def time_to_rest(design: Design) -> float:
    """In time constants."""
    assert design.network.leak
    return _REST / (float(np.concatenate(design.network.leak).min()) + design.hardware.leak)


def measure(driver: Driver, model: LinearModel, side: Side, duration: float) -> Experiment:
    """Hold each port at this side, or else at the one that it has. `duration` is in time constants."""
    design = driver.design
    hardware, tau, states = design.hardware, design.network.time_constant, _states(design, side)
    units = np.eye(design.counts[0], dtype=np.int64)
    load = max(gains.max(initial=1.0) for gains in design.network.noise_gains)
    swing = min(hardware.amplifier_rails, hardware.output_current * hardware.resistance / load)
    shares = np.full(len(units), 1 / design.dac_limit)  # of the range, that one code fills
    for moment in {duration, *(each for each in (SHORT, MEDIUM, _OVERSHOOT) if each < duration)}:
        codes, peaks, *_ = model.response(states, units, moment * tau)
        shares = np.max([shares, peaks / swing, abs(codes).max(axis=1) / design.adc_limit], axis=0)
    # A DAC that should have no effect is stepped only in a short run, where it may be another's swapped twin.
    dacs = np.flatnonzero((abs(codes).max(axis=1) > 0) | (duration == SHORT))
    steps = units[dacs] * (_FILL / shares[dacs, None]).astype(np.int64)
    patterns, seconds = np.vstack([steps, -steps]), max(round(duration * tau * 1e9), 1) * 1e-9
    read = np.array([driver.run(pattern, states, seconds) for pattern in (*patterns, *units[:1] * 0, *units[:1] * 0)])
    scatter = np.mean((read[-1] - read[-2])[design.channels.are_live(states)] ** 2.0) / 2
    stated = (hardware.adc_noise / (hardware.adc_step * hardware.full_scale)) ** 2 + 1 / 12
    expected = model.response(states, patterns, seconds).codes
    return Experiment(states, seconds, dacs, patterns, read[:-2], expected, float(max(scatter, stated)) ** 0.5)


def _states(design: Design, side: Side) -> Mask:
    network, used = design.network, side != "neither"
    upper = (network.clamped | (network.has_upper & ((side == "upper") | ~network.has_lower))) & used
    lower = network.has_lower & ~upper & used
    limits = np.where(lower, 0.0, -np.inf), np.where(upper, 0.0, np.inf)
    return design.channels.outputs(Sources(np.zeros(network.variables), *limits, 1.0 * upper - lower))[1]
