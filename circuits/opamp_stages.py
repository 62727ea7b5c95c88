"""A linear or quadratic network as stages of op-amps, with nominal values.

Each stage is an inverting amplifier that sums its inputs through resistors. A variable is an integrator. A limit has a
resistor and a capacitor in series for its feedback, and two diodes that allow its output only one sign.
"""

import math
from collections import Counter
from typing import Literal, NamedTuple

from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import row_entries


class Stage(NamedTuple):
    """One inverting op-amp with its input resistors and its feedback network."""

    kind: Literal["integrator", "inverter", "limit"]
    port: int
    output: str  # the name of its net; an inverter's is that of its input, after an n
    inputs: list[tuple[str, float]]  # nets, each with its resistor in ohms
    reference: float = 0.0  # the volts of a source that feeds it through the network's resistance
    leak: float = math.inf  # the ohms across its capacitor
    swing: int = 0  # the sign that diodes allow its output; 0 without them
    sign: int = 1  # the port's reaction is the sum of its limits' outputs, each times this


def stages_of(network: Network, sources: Sources, built_in_leak: float = 0.0) -> list[Stage]:
    """List the op-amp stages that realise a network with these source settings.

    A biased limit has a multiplier that stays away from zero, so its diodes are left out.
    """
    ohms, rows = network.resistance, network.rows
    leaks = [built_in_leak] * network.ports
    if network.leak:
        leaks = [built_in_leak + leak for part in (network.leak.rows, network.leak.nodes) for leak in part.tolist()]
    leak_ohms = [ohms / leak if leak else math.inf for leak in leaks]
    integrator_inputs = [
        [_input(f"x{k}", value, ohms) for k, value in row_entries(network.coupling, j)]
        for j in range(network.variables)
    ]
    limits = []
    for port in range(network.ports):
        terms = list(row_entries(network.turns, port)) if port < rows else [(port - rows, 1.0)]
        # A row of positive terms is summed from the inverted variables, so that its output needs no inverter.
        flip = -1 if all(ratio > 0 for _, ratio in terms) else 1
        inputs = [_input(f"x{j}", flip * ratio, ohms) for j, ratio in terms]
        for letter, level, side in _limits(network, sources, port):
            name = f"{letter}{port}"
            limits.append(
                Stage(
                    kind="limit",
                    port=port,
                    output=name,
                    inputs=inputs,
                    reference=-flip * level,
                    leak=leak_ohms[port],
                    swing=-flip * side,
                    sign=-flip,
                )
            )
            for j, ratio in terms:
                integrator_inputs[j].append(_input(name, -flip * ratio, ohms))
    stages = [
        Stage(
            kind="integrator",
            port=rows + j,
            output=f"x{j}",
            inputs=inputs,
            reference=float(sources.drive[j]),
            leak=leak_ohms[rows + j],
        )
        for j, inputs in enumerate(integrator_inputs)
    ]
    used = {net for stage in stages + limits for net, _ in stage.inputs}
    complete = []
    for stage in stages + limits:
        complete.append(stage)
        if f"n{stage.output}" in used:
            complete.append(
                Stage(kind="inverter", port=stage.port, output=f"n{stage.output}", inputs=[(stage.output, ohms)])
            )
    return complete


def bill_of_parts(stages: list[Stage]) -> str:
    """Count the components of each kind, as one line of text."""
    count = Counter[str]()
    for stage in stages:
        count["op-amps"] += 1
        count["resistors"] += len(stage.inputs) + bool(stage.reference) + (stage.leak < math.inf)
        count["resistors"] += stage.kind != "integrator"
        count["capacitors"] += stage.kind != "inverter"
        count["diodes"] += 2 * abs(stage.swing)
        count["reference voltages"] += bool(stage.reference)
    return ", ".join(f"{number} {kind[:-1] if number == 1 else kind}" for kind, number in count.items())


def _input(net: str, weight: float, ohms: float) -> tuple[str, float]:
    """Return the net and resistor that give a weight. A negative weight uses the inverted net."""
    return net if weight > 0 else f"n{net}", ohms / abs(weight)


def _limits(network: Network, sources: Sources, port: int) -> list[tuple[str, float, int]]:
    """List a port's limits, each as its net's letter, its level and the sign of its reaction (0 for either)."""
    lower, upper, bias = (float(values[port]) for values in (sources.lower, sources.upper, sources.bias))
    if network.clamped[port] or (lower == upper and network.wired[port]):
        return [("e", upper, 0)]
    sides = ("l", lower, -1, network.has_lower[port]), ("u", upper, 1, network.has_upper[port])
    return [
        (letter, level, 0 if side * bias > 0 else side)
        for letter, level, side, wired in sides
        if wired and math.isfinite(level)
    ]
