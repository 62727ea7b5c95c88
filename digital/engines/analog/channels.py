"""Choose the signals that are worth converting after a pass. Most ports stay as they were, and need no reading.

A variable whose diode conducts is *held*: it sits on its bound, and its multiplier is its reduced cost. A row whose
diodes are off has no multiplier. Such a port is read only if the other readings show that it may have switched.
"""

from typing import NamedTuple

import numpy as np

from voltbound.analog.machine import Multiplexed, Reading
from voltbound.circuits.hardware.conductances import is_rounded
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.digital.certificates.bounds import dot
from voltbound.numerics.arrays import Floats, Mask, Rows, rows_of
from voltbound.numerics.kernels import kernel
from voltbound.numerics.operations import count
from voltbound.numerics.patterns import transposed

_MARGIN = 0.01  # a port this near to switching, as a share of the range, is read in any case
_TOLERANCES = 3  # the likely error of a sum, in tolerances of its terms
_THERMAL_VOLTAGES = 8  # the width of a junction's knee
_USUAL_ROUNDS, _USUAL_SAVING = 3, 0.4  # of choosing in a pass, and the share of the conversions that they save
_ENTRY_OPERATIONS, _PORT_OPERATIONS = 4, 10  # in one round


class _Coefficients(NamedTuple):
    """A network's nominal coefficients, and how far a prediction from them may miss, in shares of full scale."""

    rows: Rows
    columns: Rows
    coupling: Rows
    relative_error: float
    margin: float
    room: float  # the largest setting of a source


class Selector:
    """Reads the signals of a network that matter."""

    @classmethod
    def if_it_pays(cls, network: Network, hardware: Hardware, room: float) -> "Selector | None":
        """None unless, by the data sheet, choosing beats reading all."""
        saved = _USUAL_SAVING * ((network.variables + network.ports) // hardware.converters) * hardware.adc_seconds
        unpredictable = (
            network.devices or is_rounded(hardware) or hardware.programming_error or hardware.wire_resistance
        )
        pays = not unpredictable and saved > _USUAL_ROUNDS * _operations(network) * hardware.operation_time
        return cls(network, hardware, room) if pays else None

    def __init__(self, network: Network, hardware: Hardware, room: float) -> None:
        self._network, self._signals, self._operations = (
            network,
            network.variables + network.ports,
            _operations(network),
        )
        errors = hardware.reading_error + 2 * hardware.dac_step + _THERMAL_VOLTAGES * hardware.thermal
        self._coefficients = _Coefficients(
            rows=rows_of(network.turns),
            columns=transposed(network.turns),
            coupling=rows_of(network.scaled_coupling),
            relative_error=_TOLERANCES * hardware.part_error,
            margin=errors + _TOLERANCES * hardware.part_error * hardware.drop + _MARGIN * hardware.span,
            room=room,
        )

    def read(self, machine: Multiplexed, sources: Sources) -> Reading:
        """What the machine holds after a pass with these sources, with 0 for each signal that was not read."""
        shares, (read, chosen) = np.zeros(self._signals), np.zeros((2, self._signals), dtype=bool)
        count(self._operations, "refinement")
        while _choose_signals(self._coefficients, sources, shares, read, chosen):
            shares[chosen] = machine.convert(chosen)
            read |= chosen
            count(self._operations, "refinement")
        network = self._network
        return Reading(
            shares[: network.variables] * network.level_unit, shares[network.variables :] * network.reaction_unit
        )


def _operations(network: Network) -> int:
    return int(_ENTRY_OPERATIONS * (2 * network.turns.nnz + network.coupling.nnz) + _PORT_OPERATIONS * network.ports)


@kernel
def _choose_signals(network: _Coefficients, sources: Sources, shares: Floats, read: Mask, chosen: Mask) -> bool:
    """Mark in `chosen` the signals still to read, given the `shares` of those `read`. Return whether there are any.

    Signals are the levels and then the reactions, and one that has not been read is 0.
    """
    variables = len(sources.drive)
    rows, levels, reactions, found = len(sources.bias) - variables, shares[:variables], shares[variables:], False
    for p in range(rows + variables):
        low, high, bias, j = sources.lower[p], sources.upper[p], sources.bias[p], p - rows
        level, terms = dot(network.rows, p, levels) if j < 0 else (levels[j], abs(levels[j]))
        margin = network.margin + network.relative_error * terms
        near = level > high - margin or level < low + margin
        if j < 0:
            chosen[variables + p] = (near or bias != 0) and not read[variables + p]
        elif low == high == 0:  # it is fixed
            chosen[j] = chosen[variables + p] = False
        elif read[j]:
            chosen[j], chosen[variables + p] = False, (near or bias != 0) and not read[variables + p]
        else:
            drawn, terms = dot(network.columns, j, reactions)
            coupled, coupled_terms = dot(network.coupling, j, levels)
            holding = min(abs(bias), network.room)
            left = holding - np.sign(bias) * (sources.drive[j] + drawn + coupled)
            released = left < network.margin + network.relative_error * (terms + coupled_terms + holding)
            chosen[j], chosen[variables + p] = bias == 0 or released, False
        found |= chosen[variables + p] or (j >= 0 and chosen[j])
    return found
