"""The signals and the power of a circuit, from the voltages of its nets and the currents of its inductors."""

from typing import Any

import numpy as np

from voltbound.analog.machine import Recording
from voltbound.circuits.circuit import ALWAYS, Circuit, Settings
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats, Indices, Mask
from voltbound.numerics.kernels import kernel


class Readout:
    """`wanted` numbers the quantities that a simulator must give: the circuit's nets, inductors and supplies."""

    def __init__(self, circuit: Circuit) -> None:
        self._network, net_gate, inductor = circuit.network, circuit.net_gate, len(circuit.net_names)
        terms: list[Any] = [
            (signals, nets, 0 * nets, net_gate[nets], weights) for signals, nets, weights in circuit.probes
        ]
        # Where levels and reactions are both voltages, the power is what the resistors take.
        self._dissipates, loads = len(set(self._network.family.units)) == 1, [(np.zeros((4, 0), int), np.zeros(0))]
        for parts in circuit.parts:
            if parts.reads is not None:
                read, gate = parts.reads >= 0, np.full(len(parts), ALWAYS) if parts.gate is None else parts.gate
                own = inductor + np.arange(len(parts))
                sensed = (
                    (own, 0 * own, gate, 1.0 + 0 * own)
                    if parts.kind == "inductor"
                    else (*parts.pins, gate, 1 / parts.values)
                )
                terms.append((parts.reads[read], *(column[read] for column in sensed)))
            if self._dissipates and parts.kind == "resistor" and not parts.parasitic:
                gates = circuit.gates_of(parts)
                loads.append((np.vstack([parts.pins, gates[:2].max(axis=0), gates[2:].max(axis=0)]), 1 / parts.values))
            inductor += len(parts) * (parts.kind == "inductor")
        signals, plus, minus, gates, self._weights = map(np.concatenate, zip(*terms, strict=True))
        self._loads, self._siemens = np.hstack([nets for nets, _ in loads]), np.concatenate([each for _, each in loads])
        needed, self._supplies = np.zeros(inductor + 2, dtype=bool), circuit.supplies
        needed[inductor:] = bool(circuit.supplies)
        needed[plus], needed[minus], needed[self._loads[:2]] = True, True, True
        self.wanted, place = np.flatnonzero(needed), np.cumsum(needed) - 1
        self._terms, self._loads[:2] = np.array([place[plus], place[minus], gates, signals]), place[self._loads[:2]]

    def __call__(self, times: Floats, values: Floats, settings: Settings) -> Recording:
        network = self._network
        signals, watts = np.zeros((len(times), network.variables + network.ports)), np.zeros(len(times))
        _read(self._terms, self._weights, self._loads, self._siemens, settings.on, values, signals, watts)
        levels, reactions = signals[:, : network.variables], signals[:, network.variables :]
        if not self._dissipates:
            watts = delivered(network, settings.sources, signals)
        if self._supplies:  # the current of a source is that which flows into it
            watts += self._supplies * (values[:, -1] - values[:, -2])
        return Recording(times, levels, reactions, watts)


def delivered(network: Network, sources: Sources, signals: Floats) -> Floats:
    """The watts that the cost and limit sources deliver, for each row of levels and reactions."""
    _deliver(np.concatenate(sources[:3]), network.clamped, signals, watts := np.zeros(len(signals)))
    return watts


@kernel
def _deliver(inputs: Floats, clamped: Mask, signals: Floats, watts: Floats) -> None:
    """Power that a source absorbs is not recovered."""
    ports = len(clamped)
    first = signals.shape[1] - ports
    for moment in range(len(watts)):
        for k, signal in enumerate(signals[moment]):
            is_upper = k >= first and (signal > 0 or clamped[k - first])
            setting = inputs[k + ports * is_upper]
            watts[moment] += max(-setting * signal, 0.0) if abs(setting) < np.inf else 0.0


@kernel
def _read(
    terms: Indices,
    weights: Floats,
    loads: Indices,
    siemens: Floats,
    on: Mask,
    values: Floats,
    signals: Floats,
    watts: Floats,
) -> None:
    for moment in range(len(watts)):
        at = values[moment]
        for k in range(len(weights)):
            if on[terms[2, k]]:
                signals[moment, terms[3, k]] += weights[k] * (at[terms[0, k]] - at[terms[1, k]])
        for k in range(len(siemens)):
            if on[loads[2, k]] and on[loads[3, k]]:
                watts[moment] += siemens[k] * (at[loads[0, k]] - at[loads[1, k]]) ** 2
