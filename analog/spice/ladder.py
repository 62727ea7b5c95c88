"""What to try, in turn, when ngspice cannot follow a circuit that holds a user's models.

The later rungs depart further from the models as written. None can make a false proof, since the controller checks
every reading.
"""

from typing import NamedTuple

from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.spice_options import overridden

_FINER_VOLTS = 10  # the readings are voltages, so their tolerance gives way less


class Rung(NamedTuple):
    """Each number is a share of the network's own signals or parts, so that it suits a chip as well as a board."""

    name: str
    tolerance: float = 0.0  # of the full-scale current; inner currents of amperes cannot be resolved to nanoamperes
    conductance: float = 0.0  # across each junction, so that a node between junctions that are off does not float
    capacitance: float = 0.0  # from each node to ground, so that a shorter step is an easier one
    powers_up: bool = False  # the supplies rise from zero, and no operating point is sought

    def options(self, usual: str, hardware: Hardware) -> str:
        """Loosen the usual options. Those of the hardware file stay as they are."""
        volts, ohms, farads = hardware.full_scale, hardware.resistance, hardware.capacitance
        least = {
            "abstol": self.tolerance * volts / ohms,
            "vntol": self.tolerance * volts / _FINER_VOLTS,
            "chgtol": self.tolerance * volts * farads,
            "reltol": self.tolerance,
            "gmin": self.conductance / ohms,
            "cshunt": self.capacitance * farads,
        }
        now = dict(word.split("=") for word in usual.split() if "=" in word)
        looser = tuple((name, value) for name, value in least.items() if value > float(now.get(name, 0)))
        return overridden(usual, looser + hardware.spice_options)


LADDER = (
    Rung("the usual options"),
    Rung("stray conductance and capacitance", 0.0, 1e-5, 1e-6),
    Rung("looser tolerances", 1e-4, 1e-5),  # stray capacitance slows a macromodel that has milliohms inside
    Rung("looser tolerances and stray capacitance", 1e-4, 1e-5, 1e-6),
    Rung("supplies that rise from zero", 1e-4, 1e-5, powers_up=True),
    Rung("rising supplies and coarse tolerances", 3e-3, 1e-4, 1e-5, powers_up=True),
)
