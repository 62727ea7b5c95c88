"""Calibration: compensate the source settings for the DACs' range, the diodes' drops and measured offsets."""

import numpy as np

from voltbound.analog.machine import Reading
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats
from voltbound.numerics.operations import count

# A junction never quite stops conducting, so an inactive limit is compensated for this share of full-scale current.
_IDLE = 1e-3
_MIN_SOURCE_RANGE = 0.25  # the share of the DAC's range that stays usable, however large the diodes' drops
_PORT_OPERATIONS, _DROP_OPERATIONS = 10, 40  # for each port, and more for the logarithms of its two diodes


class Calibration:
    """The corrections to one network's sources, in shares of full scale.

    `offsets` are added to the drives, the lower limits and the upper limits.
    """

    def __init__(self, network: Network, hardware: Hardware, idle: float = _IDLE) -> None:
        self._network, self._hardware, self._idle = network, hardware, idle
        self._sides = np.array([network.has_lower, network.has_upper])
        self.offsets = np.zeros(network.variables), np.zeros(network.ports), np.zeros(network.ports)
        self._drop = hardware.drop if network.family.diode_drop else 0.0
        # The largest setting of a source, which leaves headroom for the compensation.
        self.room = max(hardware.dac_span - 2 * self._drop, hardware.dac_span * _MIN_SOURCE_RANGE)

    def fitted(self, wanted: Sources) -> Sources:
        """Return the compensated settings for the wanted sources.

        A limit beyond the range is switched off. A bias is clipped, since more would only keep a conducting diode on.
        """
        drive, lower, upper, bias = wanted
        count((_PORT_OPERATIONS + _DROP_OPERATIONS * bool(self._drop)) * len(bias))
        lower, upper = np.where(lower < -self.room, -np.inf, lower), np.where(upper > self.room, np.inf, upper)
        if not self._network.family.has_bias:  # only the limit's own stage can take its multiplier back
            lower[(bias < 0) & np.isinf(lower)], upper[(bias > 0) & np.isinf(upper)] = -self.room, self.room
        bias = np.minimum(np.maximum(bias, -self.room), self.room)
        if self._drop and self._network.family.diode_drop == "limit":
            below, above = self._drops(np.array([-bias, bias]))
            lower, upper = lower + below, upper - above
        elif self._drop:
            start = np.minimum(np.maximum(lower, 0.0), upper)
            below, above = self._drops(np.minimum([start - lower, upper - start], self._hardware.off_level))
            bias = bias + below - above
        return Sources(
            drive=drive + self.offsets[0], lower=lower + self.offsets[1], upper=upper + self.offsets[2], bias=bias
        )

    def _drops(self, currents: Floats) -> Floats:
        """The forward voltages of the lower and upper diodes at these currents."""
        return (self._drop + self._hardware.thermal * np.log(np.maximum(currents, self._idle))) * self._sides

    def probe(self, upward: bool) -> Sources:
        """Test sources that hold one side of every port at zero, so that the reading shows only offsets."""
        network = self._network
        held, bias = self._sides[int(upward)], self.room / 2 * (1 if upward else -1)
        lower = np.where(network.clamped | (held & (not upward)), 0.0, -np.inf)
        upper = np.where(network.clamped | (held & upward), 0.0, np.inf)
        return Sources(drive=np.zeros(network.variables), lower=lower, upper=upper, bias=held * bias)

    def learn(self, network: Network, upward: bool, shares: Reading, weight: float) -> None:
        """Update the offsets by `weight` times the residual of the nominal network equations at a probe's reading."""
        assert network.leak
        (x, y), rows, leak = shares, network.rows, self._hardware.leak
        drive, lower, upper = self.offsets
        drawn = network.scaled_coupling @ x + y[:rows] @ network.turns + y[rows:] + (network.leak.nodes + leak) * x
        count(2 * (2 * network.turns.nnz + network.coupling.nnz) + _PORT_OPERATIONS * len(y))
        drive += weight * drawn
        levels = np.concatenate([network.turns @ x - (network.leak.rows + leak) * y[:rows], x])
        (upper if upward else lower)[:] -= weight * levels * (self._sides[int(upward)] | (network.clamped & upward))
        lower[network.clamped] = upper[network.clamped]
