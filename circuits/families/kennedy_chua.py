"""The penalty circuit after Kennedy and Chua (1988): dx/dt = -grad f - A'y, with y = s[Ax - b].

A variable is an integrator, and a limit is a precision rectifier of gain s. At rest an active limit is missed by y / s.
"""

import math
from dataclasses import replace

import numpy as np

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.families._limits import Limits, add_gradients, add_integrators, leaks_of
from voltbound.circuits.families._stages import OpampStages
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network
from voltbound.numerics.arrays import Floats

_LAGS = 3.0  # amplifiers' lags in a loop. There are up to five, but not all limits are active at once
_USUAL_SLOPE, _FASTEST = 10.0, 1e15  # the second is the most hertz that a data sheet takes


class KennedyChua(Family):
    name = "kennedy-chua"
    legend: tuple[str, ...] = (
        "A variable is the output x of an integrator. A net whose name begins with n is the inverse of another.",
        "A limit is a rectifier whose output l, u or e is penalty_slope times the violation, and is the multiplier.",
    )

    def build(self, network: Network, hardware: Hardware) -> Circuit:
        stages, leaks = OpampStages(network, hardware), self.leaks(network, hardware)
        slopes = 1 / (1 / hardware.penalty_slope + leaks_of(network, hardware))
        x = add_integrators(stages, leaks, _compensation(network, hardware, slopes))
        limits = Limits(stages, hardware, x)
        stages.feedback(limits.stages, network.resistance * slopes[limits.ports])
        add_gradients(stages, hardware, x, x, limits)
        return stages.finished()

    def adapted(self, hardware: Hardware) -> Hardware:
        """The stand-in for an ideal amplifier must be the faster, the steeper the penalty is."""
        built = hardware.buildable
        if hardware.amplifier_bandwidth < math.inf:
            return built
        faster = built.amplifier_bandwidth * max(hardware.penalty_slope / _USUAL_SLOPE, 1.0) ** 2
        return replace(built, amplifier_bandwidth=min(faster, _FASTEST))

    def rest_error(self, hardware: Hardware) -> float:
        return 1 / hardware.penalty_slope

    def leaks(self, network: Network, hardware: Hardware) -> Floats:
        """Those of the integrators, by port."""
        return leaks_of(network, hardware)


def _compensation(network: Network, hardware: Hardware, slopes: Floats) -> Floats:
    """How much larger each capacitor must be for the loops through the rectifiers to stay stable.

    A loop's gain must fall to one before the lags of its amplifiers add up. Gershgorin's sum bounds that gain.
    """
    sizes, slopes = abs(network.turns), slopes * network.wired
    gains = (slopes[: network.rows] * sizes.sum(axis=1)) @ sizes + slopes[network.rows :]
    return np.maximum(_LAGS * hardware.lag * gains, 1.0)


FAMILY = KennedyChua()
