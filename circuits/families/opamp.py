"""The primal-dual network from op-amps, with proportional and integral multipliers.

A variable is an integrator. A limit is a precision rectifier with a resistor and a capacitor in series for its
feedback, and its output is the multiplier.
"""

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.families._limits import Limits, add_gradients, add_integrators, leaks_of
from voltbound.circuits.families._stages import OpampStages
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network


class Opamp(Family):
    name = "opamp"
    legend = (
        "A variable is the output x of an integrator. A net whose name begins with n is the inverse of another.",
        "A limit is an amplifier with a resistor and a capacitor in series, whose output l, u or e is the multiplier",
        "of a lower limit, an upper one or an equality. Two diodes hold it at zero until the limit is crossed.",
    )

    def build(self, network: Network, hardware: Hardware) -> Circuit:
        stages, leaks = OpampStages(network, hardware), leaks_of(network, hardware)
        x = add_integrators(stages, leaks)
        limits = Limits(stages, hardware, x)
        stages.feedback(limits.stages, stages.stock, network.capacitance, leaks[limits.ports])
        add_gradients(stages, hardware, x, x, limits)
        return stages.finished()


FAMILY = Opamp()
