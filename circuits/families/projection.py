"""The projection network after Xia and Wang: dx/dt = P(x - g) - x, where P clips to the bounds and g is the gradient.

The limiter P is two rectifiers, which give what x - g exceeds each bound by. So dx/dt = -g - excess: the x inside P
cancels the integrator's leak, and neither is built, since their mismatch could make the leak negative. A row's
multiplier is y = [z + Ax - b] with dz/dt = y - z, whose direct path keeps a linear program from ringing.
"""

import numpy as np

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.families._limits import Limits, add_gradients, add_integrators, leaks_of
from voltbound.circuits.families._stages import OpampStages
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network
from voltbound.numerics.arrays import Floats


class Projection(Family):
    name = "projection"
    legend = (
        "A variable is the output x of an integrator, and the summer g gives minus its gradient. A net whose name",
        "begins with n is the inverse of another. A bound's rectifier l or u gives what x + g exceeds it by.",
        "A row's limit is a rectifier with a resistor and a capacitor in series, whose output is the multiplier.",
    )

    def build(self, network: Network, hardware: Hardware) -> Circuit:
        stages, leaks = OpampStages(network, hardware), leaks_of(network, hardware)
        x, columns = add_integrators(stages, leaks, _compensation(network, hardware)), np.arange(network.variables)
        descent = stages.add([f"g{j}" for j in columns.tolist()], network.rows + columns, "summer of {}")
        stages.amplifiers(descent)
        stages.feedback(descent, stages.stock)
        stages.feed(x, descent, -stages.unit)
        limits = Limits(stages, hardware, x)
        rows, bounds = np.flatnonzero(limits.ports < network.rows), limits.stages[limits.bounds]
        stages.feedback(limits.stages[rows], stages.stock, network.capacitance, leaks[limits.ports[rows]])
        stages.feedback(bounds, stages.stock)
        stages.feed(bounds, descent[limits.bounded], -stages.unit)
        add_gradients(stages, hardware, descent, x, limits)
        return stages.finished()


def _compensation(network: Network, hardware: Hardware) -> Floats:
    """How much larger each capacitor must be for its loop's gain to fall to one before the summer lags."""
    sizes = abs(network.turns)
    gains = sizes.sum(axis=1) @ sizes + abs(network.scaled_coupling).sum(axis=1)
    return np.asarray(np.maximum(hardware.lag * network.noise_gains[0] * gains, 1.0))


FAMILY = Projection()
