"""Residual scaling: convert a program's residuals to source settings, and readings back to points and multipliers.

The network solves for a correction to an origin, amplified by gains that suit the remaining error. The errors of the
machine then shrink with the correction.
"""

from typing import NamedTuple

import numpy as np

from voltbound.analog.machine import MachineError, Reading
from voltbound.circuits.network import Sources
from voltbound.circuits.wiring import Wiring
from voltbound.digital.certificates.bounds import ProgramArrays, count_products, dot
from voltbound.digital.certificates.relaxation import PrimalDual
from voltbound.numerics.arrays import Floats
from voltbound.numerics.kernels import kernel, repeated

_OVERFLOW = 1e100  # a larger reading has diverged, and products of such numbers could overflow
_CANCELLATION = 1e-15  # a multiplier below this share of its value at the origin is only rounding error


class ConverterGains(NamedTuple):
    """Volts or amperes for one scaled unit, and the largest settings of the sources."""

    level: float
    reaction: float
    level_range: float
    reaction_range: float


class Residuals(NamedTuple):
    """The values that `residual_norms` returns."""

    port_error: float
    node_error: float
    x_moved: float
    y_moved: float


class ResidualScaling:
    """The origin (x, y) and the gains of a pass. `headroom` is the sources' range, in units of full scale."""

    def __init__(
        self, wiring: Wiring, origin: PrimalDual, *, headroom: float, level_gain: float, reaction_gain: float
    ) -> None:
        network = wiring.network
        self.x, self.y = origin
        self.level_gain, self.reaction_gain = level_gain, reaction_gain
        self._gains = ConverterGains(
            level=level_gain * network.level_unit,
            reaction=reaction_gain * network.reaction_unit * wiring.scaling.cost,
            level_range=headroom * network.level_unit,
            reaction_range=headroom * network.reaction_unit,
        )
        self._scale = wiring.scaling.port

    def sources(self, data: ProgramArrays) -> Sources:
        """The settings that make the network solve for the correction to the origin."""
        ports = len(self.y)
        sources = Sources(
            drive=np.empty(len(self.x)), lower=np.empty(ports), upper=np.empty(ports), bias=np.empty(ports)
        )
        count_products(data, 2, "refinement")
        _set_sources(data, self.x, self.y, self._gains, sources)
        return sources

    def convert(self, reading: Reading) -> PrimalDual:
        """The origin plus the correction that was read. Raises MachineError if that has diverged."""
        x, y = np.empty_like(self.x), np.empty_like(self.y)
        if not _convert(self._scale, self.x, self.y, self._gains.level, self._gains.reaction, *reading, x, y):
            raise MachineError("the reading has run away")
        return PrimalDual(x, y)


@repeated
@kernel
def _set_sources(data: ProgramArrays, x: Floats, y: Floats, gains: ConverterGains, sources: Sources) -> None:
    rows = len(y) - len(x)
    for j in range(len(x)):
        residual = data.cost[j] + dot(data.quadratic, j, x)[0] + dot(data.columns, j, y)[0] + y[rows + j]
        sources.drive[j] = residual * gains.reaction / data.scale[rows + j]
    for p in range(len(y)):
        at = dot(data.rows, p, x)[0] if p < rows else x[p - rows]
        gain = gains.level * data.scale[p]
        lower, upper = (data.lower[p] - at) * gain, (data.upper[p] - at) * gain
        # A far limit or a large multiplier is clipped to the range, which only restricts the correction.
        sources.lower[p] = max(lower, min(upper, 0.0) - gains.level_range)
        sources.upper[p] = min(upper, max(lower, 0.0) + gains.level_range)
        bias = y[p] * gains.reaction / data.scale[p]
        sources.bias[p] = min(max(bias, -gains.reaction_range), gains.reaction_range)


@kernel
def _convert(
    scale: Floats,
    x0: Floats,
    y0: Floats,
    level_gain: float,
    reaction_gain: float,
    levels: Floats,
    reactions: Floats,
    x: Floats,
    y: Floats,
) -> bool:
    rows, finite = len(y) - len(x), True
    for j in range(len(x)):
        x[j] = x0[j] + levels[j] / (level_gain * scale[rows + j])
    for p in range(len(y)):
        y[p] = y0[p] + reactions[p] * scale[p] / reaction_gain
        if abs(y[p]) < _CANCELLATION * abs(y0[p]):  # the diode is off
            y[p] = 0.0
        finite &= abs(y[p]) < _OVERFLOW and (p < rows or abs(x[p - rows]) < _OVERFLOW)
    return finite


@repeated
@kernel
def residual_norms(
    data: ProgramArrays, cost_scale: float, x: Floats, y: Floats, x0: Floats, y0: Floats
) -> tuple[float, ...]:
    """Return the largest KKT residuals of a port and of a node, and the distances of x and y from x0 and y0.

    A port has a complementarity residual and a node a stationarity residual. All four are in scaled units.
    """
    rows = len(y) - len(x)
    port_error = node_error = x_moved = y_moved = 0.0
    for j in range(len(x)):
        residual = data.cost[j] + dot(data.quadratic, j, x)[0] + dot(data.columns, j, y)[0] + y[rows + j]
        node_error = max(node_error, abs(residual) * cost_scale / data.scale[rows + j])
        x_moved = max(x_moved, abs(x[j] - x0[j]) * data.scale[rows + j])
    for p in range(len(y)):
        at = dot(data.rows, p, x)[0] if p < rows else x[p - rows]
        carried = y[p] * cost_scale / data.scale[p]
        error = min(max(-carried, (at - data.upper[p]) * data.scale[p]), (at - data.lower[p]) * data.scale[p])
        port_error = max(port_error, abs(error))
        y_moved = max(y_moved, abs(y[p] - y0[p]) * cost_scale / data.scale[p])
    return port_error, node_error, x_moved, y_moved
