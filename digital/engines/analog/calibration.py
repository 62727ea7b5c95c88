"""Calibration: compensate the source settings for the DACs' range, the diodes' drops and measured offsets."""

import numpy as np

from voltbound.analog.machine import Reading
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats
from voltbound.numerics.kernels import inner, kernel
from voltbound.numerics.operations import count

# A junction never quite stops conducting, so an inactive limit is compensated for this share of full-scale current.
_IDLE = 1e-3
_MIN_SOURCE_RANGE = 0.25  # the share of the DAC's range that stays usable, however large the diodes' drops
_PORT_OPERATIONS, _DROP_OPERATIONS = 10, 20  # for each port, and for each logarithm of a diode's current
# The rows of a calibration's table: the offsets, the parts that each port has, and the figures that all share.
DRIVE, LOWER, UPPER, HAS_LOWER, HAS_UPPER, CLAMPED, ROOM, HAS_BIAS, LIMIT_DROP, BIAS_DROP, THERMAL, IDLE, OFF = range(
    13
)
TABLE_ROWS = OFF + 1


class Calibration:
    """The corrections to one network's sources, in shares of full scale.

    `offsets` are added to the drives, the lower limits and the upper limits.
    """

    def __init__(self, network: Network, hardware: Hardware, idle: float = _IDLE) -> None:
        self._network, self._hardware, family = network, hardware, network.family
        self._sides, self.table = (
            np.array([network.has_lower, network.has_upper]),
            np.zeros((TABLE_ROWS, network.ports)),
        )
        self.offsets = self.table[DRIVE, : network.variables], self.table[LOWER], self.table[UPPER]
        drop = hardware.drop if family.diode_drop else 0.0
        # The largest setting of a source, which leaves headroom for the compensation.
        self.room = max(hardware.dac_span - 2 * drop, hardware.dac_span * _MIN_SOURCE_RANGE)
        self.table[HAS_LOWER:ROOM] = *self._sides, network.clamped
        drops = (drop * (family.diode_drop == source) for source in ("limit", "bias"))
        self.table[ROOM:, 0] = self.room, family.has_bias, *drops, hardware.thermal, idle, hardware.off_level

    def fitted(self, wanted: Sources) -> Sources:
        """Return the compensated settings for the wanted sources."""
        given, settings = np.zeros((2, 4, self._network.ports))
        given[0, : len(wanted.drive)], given[1:] = wanted.drive, wanted[1:]
        count(fit(self.table, len(wanted.drive), given, settings, 1.0, 1.0), "refinement")
        return Sources(settings[0, : len(wanted.drive)], *settings[1:])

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
        count(2 * (2 * network.turns.nnz + network.coupling.nnz) + _PORT_OPERATIONS * len(y), "refinement")
        drive += weight * drawn
        levels = np.concatenate([network.turns @ x - (network.leak.rows + leak) * y[:rows], x])
        (upper if upward else lower)[:] -= weight * levels * (self._sides[int(upward)] | (network.clamped & upward))
        lower[network.clamped] = upper[network.clamped]


@kernel
def fit(table: Floats, variables: int, wanted: Floats, settings: Floats, level: float, reaction: float) -> int:
    """Compensate the wanted sources, and write them in these units. Return the number of operations.

    A limit beyond the range is switched off. A bias is clipped, since more would only keep a conducting diode on.
    """
    room, logarithms = table[ROOM, 0], 0
    for j in range(variables):
        settings[0, j] = (wanted[0, j] + table[DRIVE, j]) * reaction
    for p in range(wanted.shape[1]):
        lower = -np.inf if wanted[1, p] < -room else wanted[1, p]
        upper, bias = np.inf if wanted[2, p] > room else wanted[2, p], min(max(wanted[3, p], -room), room)
        if not table[HAS_BIAS, 0]:  # only the limit's own stage can take its multiplier back
            lower, upper = max(lower, -room) if bias < 0 else lower, min(upper, room) if bias > 0 else upper
        drop = table[LIMIT_DROP, 0]
        if drop:
            lower += _forward_voltage(table, drop, -bias) * table[HAS_LOWER, p]
            upper -= _forward_voltage(table, drop, bias) * table[HAS_UPPER, p]
            logarithms += bias != 0
        elif table[BIAS_DROP, 0]:
            drop, start = table[BIAS_DROP, 0], min(max(lower, 0.0), upper)
            bias += _forward_voltage(table, drop, min(start - lower, table[OFF, 0])) * table[HAS_LOWER, p]
            bias -= _forward_voltage(table, drop, min(upper - start, table[OFF, 0])) * table[HAS_UPPER, p]
            logarithms += 2
        settings[1, p], settings[2, p] = (lower + table[LOWER, p]) * level, (upper + table[UPPER, p]) * level
        settings[3, p] = bias * reaction
    return int(2 * variables + _PORT_OPERATIONS * wanted.shape[1] + _DROP_OPERATIONS * logarithms)


@inner
def _forward_voltage(table: Floats, drop: float, current: float) -> float:
    return float(drop + table[THERMAL, 0] * np.log(max(current, table[IDLE, 0])))
