"""A linear or quadratic network as stages of op-amps.

Each stage is an inverting amplifier that sums its inputs through resistors. A variable is an integrator. A limit has a
resistor and a capacitor in series for its feedback, and two diodes that allow its output only one sign.
"""

import math
import zlib
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from voltbound.circuits.hardware.conductances import nominal, stock_ohms
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network
from voltbound.circuits.numerics.arrays import Matrix, row_entries
from voltbound.circuits.numerics.checkpoints import checkpoint


class Stage(NamedTuple):
    """One inverting op-amp with its input resistors and its feedback network, in SI units."""

    kind: Literal["integrator", "inverter", "limit"]
    port: int
    output: str  # the name of its net: x, l, u or e and a number; an inverter's is that of its input, after an n
    inputs: list[tuple[str, float]]  # nets, each with its resistor
    feedback: float = 0.0  # the resistor, in series with any capacitor
    capacitance: float = 0.0
    leak: float = math.inf  # the resistor across its capacitor
    reference: float = 0.0  # the source that feeds it; before the sources are set, its volts for each volt wanted
    reference_ohms: float = math.inf
    offset: float = 0.0  # of its amplifier
    swing: int = 0  # the sign that diodes allow its output; 0 without them
    sign: int = 1  # the port's reaction is the sum of its limits' outputs, each times this


def nominal_stages(network: Network, hardware: Hardware) -> list[Stage]:
    """The stages for every limit that the network can have, with stock values. An inverter follows its input."""
    turns = nominal(network.turns, hardware)
    return _stages(network, hardware, turns, turns, nominal(network.coupling, hardware))


def true_stages(network: Network, mismatch: Mismatch) -> list[Stage]:
    """The same stages in one machine. A part's error is keyed on its place, so it keeps it whatever is wired."""
    matrices = ("forward", network.turns), ("backward", network.turns), ("coupling", network.coupling)
    stages = _stages(network, mismatch.hardware, *(mismatch.cells(*matrix) for matrix in matrices))
    outputs = [stage.output for stage in stages]

    def factors(kind: str, names: list[str]) -> Iterator[float]:
        return iter(mismatch.factors(kind, _keys(names)).tolist())

    inputs = factors("R", [f"{stage.output}_{net}" for stage in stages for net, _ in stage.inputs])
    feedback, leaks, references = (factors("R", [letter + out for out in outputs]) for letter in "fgr")
    capacitors, sources = factors("C", outputs), factors("V", outputs)
    return [
        stage._replace(
            inputs=[(net, ohms * next(inputs)) for net, ohms in stage.inputs],
            feedback=stage.feedback * next(feedback),
            capacitance=stage.capacitance * next(capacitors),
            leak=stage.leak * next(leaks),
            reference=stage.reference * next(sources),
            reference_ohms=stage.reference_ohms * next(references),
            offset=offset,
        )
        for stage, offset in zip(stages, mismatch.offsets("op-amp", _keys(outputs)).tolist(), strict=True)
    ]


def _keys(names: list[str]) -> np.ndarray:
    return np.array([zlib.crc32(name.encode()) for name in names], dtype=np.int64)


def _stages(network: Network, hardware: Hardware, forward: Matrix, backward: Matrix, coupling: Matrix) -> list[Stage]:
    ohms, rows, stock = network.resistance, network.rows, float(stock_ohms(network.resistance, hardware)[0])
    leaks = hardware.leak + (np.concatenate(network.leak[::-1]) if network.leak else np.zeros(network.ports))
    leak_ohms = stock_ohms(np.divide(ohms, leaks, out=np.full(len(leaks), np.inf), where=leaks > 0), hardware).tolist()

    def resistors(terms: list[tuple[str, float]], sign: int) -> list[tuple[str, float]]:
        """A negative weight uses the inverted net."""
        return [(net if sign * weight > 0 else f"n{net}", ohms / abs(weight)) for net, weight in terms if weight]

    def stage(kind: Literal["integrator", "limit"], port: int, output: str, inputs: list[tuple[str, float]]) -> Stage:
        feedback = stock * (kind == "limit")
        return Stage(kind, port, output, inputs, feedback, network.capacitance, leak_ohms[port], stock / ohms, stock)

    integrators = [
        stage("integrator", rows + j, f"x{j}", resistors([(f"x{k}", q) for k, q in row_entries(coupling, j)], 1))
        for j in range(network.variables)
    ]
    limits, sides = [], np.array([network.has_lower, network.clamped, network.has_upper]).T.tolist()
    for port in range(network.ports):
        checkpoint()
        own = [(port - rows, ohms / stock)]
        there, back = (list(row_entries(matrix, port)) if port < rows else own for matrix in (forward, backward))
        # A row of positive terms is summed from the inverted variables, so that its output needs no inverter.
        flip = -1 if all(ratio >= 0 for _, ratio in there) else 1
        inputs = resistors([(f"x{j}", ratio) for j, ratio in there], flip)
        for letter, side, wired in zip("leu", (-1, 0, 1), sides[port], strict=True):
            if wired:
                limit = stage("limit", port, f"{letter}{port}", inputs)
                limits.append(limit._replace(reference=-flip * limit.reference, swing=-flip * side, sign=-flip))
                for j, ratio in back:
                    integrators[j].inputs.extend(resistors([(limit.output, ratio)], -flip))
    used, stages = {net for stage in integrators + limits for net, _ in stage.inputs}, []
    for first in integrators + limits:
        stages.append(first)
        if f"n{first.output}" in used:
            stages.append(Stage("inverter", first.port, f"n{first.output}", [(first.output, stock)], feedback=stock))
    return stages
