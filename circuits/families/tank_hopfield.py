"""The circuit after Tank and Hopfield (1986): dx/dt = -grad f - A'y - gx, with y = s[Ax - b].

It is the penalty circuit with a resistor across each variable's capacitor, so its rest is also pulled toward zero.
"""

from voltbound.circuits.families.kennedy_chua import KennedyChua
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network
from voltbound.numerics.arrays import Floats


class TankHopfield(KennedyChua):
    name = "tank-hopfield"
    legend = (*KennedyChua.legend, "The resistor across each integrator's capacitor is its variable_leak.")

    def rest_error(self, hardware: Hardware) -> float:
        return super().rest_error(hardware) + hardware.variable_leak

    def leaks(self, network: Network, hardware: Hardware) -> Floats:
        return super().leaks(network, hardware) + hardware.variable_leak


FAMILY = TankHopfield()
