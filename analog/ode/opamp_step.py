"""Time steps of the op-amp circuit.

Given the integrators' outputs, every other stage's output follows in turn. Newton's method finds those that the
integrators then give themselves. A state lists each stage's pole, its capacitor's voltage, its output and its
summing node, kind by kind.
"""

import math
from typing import NamedTuple

import numpy as np

from voltbound.analog.ode.gear import NEWTON_ITERATIONS, SHORTEST_STEP, History, begin_step, end_step
from voltbound.analog.ode.opamp_stage import Amplifier, Surroundings, respond
from voltbound.analog.ode.supernodes import OPEN
from voltbound.analog.ode.unsymmetric import Unsymmetric, factorise, solve
from voltbound.circuits.numerics.arrays import Floats, Indices, Mask, Rows
from voltbound.circuits.numerics.checkpoints import paced
from voltbound.circuits.numerics.kernels import inner, kernel, signed

_LEAST_SLOPE = 1e-9  # a stage whose output responds less to its input is held, as by a rail or a diode
_NEWTON_SHARE = 0.1  # of the error that a step is allowed, for the last change of an output
_SMALL_RESIDUAL = 0.1  # a residual below this share of that needs no further iteration
_SHORT_STEP = 0.03  # of an amplifier's time constant at unity gain
_OFF_OUTPUT = 2e-3
_STALLED, _MOST_ITERATIONS, _STAGE_OPERATIONS = 0.9, 100, 100


class Circuit(NamedTuple):
    """The stages, in units of full scale, the network's resistance and its time constant. Integrators come first."""

    amplifier: Amplifier
    integrators: int  # the number of stages that are integrators or their inverters
    inputs: Rows  # the conductances from other stages, which are 0 if those are switched out
    conductance: Floats  # of all the inputs of a stage, with that of its reference
    load: Floats
    feedback: Floats  # ohms
    capacitance: Floats
    leak: Floats  # a conductance
    reference: Floats  # the current that it gives
    offset: Floats
    swing: Floats
    live: Mask
    inverts: Mask  # whether it is the inverter of the stage before it
    noise: Floats  # amplitudes by source, stage and band
    radians: Floats
    unknown: Indices  # its place in the nodal matrix, or that of the stage which it inverts
    slots: Indices  # for each input, its entry in that matrix, or -1 for the diagonal


class Work(NamedTuple):
    """Space for one step. The first six have an entry for each stage."""

    offset: Floats
    current: Floats  # of the reference and the noise
    returned: Floats  # by the stages that it feeds
    pull: Floats  # the same, an iteration earlier
    slope: Floats  # of its output, with respect to its input current or, for an inverter, its input's voltage
    residual: Floats
    direction: Floats
    entries: Floats


@kernel
def take_steps(
    circuit: Circuit, work: Work, factor: Unsymmetric, history: History, weights: Floats, end: float, steps: int
) -> bool:
    """Take at most this many steps toward the time `end`. Return False if a step had to be cut to nothing."""
    spent, stages = 0.0, len(circuit.live)
    while steps > 0 and history.time[0] < end:
        spent = paced(spent + factor.pattern.cost + len(work.entries) + _STAGE_OPERATIONS * stages)
        h, implicit = begin_step(history, end)
        for k in range(stages):
            work.offset[k], work.current[k] = circuit.offset[k], circuit.reference[k]
            for band in range(circuit.noise.shape[2]):
                now = history.time[0] + h
                work.offset[k] += circuit.noise[0, k, band] * math.sin(circuit.radians[0, k, band] * now)
                work.current[k] += circuit.noise[1, k, band] * math.sin(circuit.radians[1, k, band] * now)
            history.found[2 * stages + k] = history.predicted[2 * stages + k]
        _find_returned(circuit, work, history.states[0, 3 * stages :])
        solved = _newton(circuit, work, factor, history, implicit, _NEWTON_SHARE / weights[stages])
        # An output that no amplifier holds can jump, so in a short enough step only the charges are judged.
        judged = len(weights) if h * circuit.amplifier.bandwidth > _SHORT_STEP else 2 * stages
        if end_step(history, end, h, implicit, solved, weights[:judged]):
            steps -= 1
        elif h < SHORTEST_STEP:
            return False
    return True


@inner
def _newton(circuit: Circuit, work: Work, factor: Unsymmetric, history: History, h: float, tolerance: float) -> bool:
    stages, place = len(circuit.live), factor.pattern.place
    outputs, last = history.found[2 * stages :], np.inf
    _evaluate(circuit, work, history, h)
    for iteration in range(_MOST_ITERATIONS):
        _factorise(circuit, work, factor)
        solve(factor, work.direction)
        size = 0.0
        for k in range(circuit.integrators):
            if not circuit.inverts[k]:
                change = work.direction[place[circuit.unknown[k]]]
                size = max(size, abs(change)) if change == change else np.inf
        # Overloaded stages pull on one another through their summing nodes, and so converge slowly but steadily.
        if size == np.inf or (iteration >= NEWTON_ITERATIONS and size > last):
            break
        # A step that is no shorter than the last has crossed a diode's knee and back, so half of it is taken.
        share, last = 0.5 if size > _STALLED * last else 1.0, size
        for k in range(circuit.integrators):
            if not circuit.inverts[k]:
                outputs[k] += share * work.direction[place[circuit.unknown[k]]]
        residual, pulled = _evaluate(circuit, work, history, h)
        if (residual < tolerance * _SMALL_RESIDUAL or size < tolerance) and pulled < tolerance:
            return True
    return last < np.inf and h * circuit.amplifier.bandwidth < _SHORT_STEP  # the next short step can go on from here


@inner
def _evaluate(circuit: Circuit, work: Work, history: History, h: float) -> tuple[float, float]:
    """Fill `found` from the integrators' trial outputs in it.

    Return how far those are from their own response, and how far the loads would now pull an overloaded output.
    """
    stages, worst, pulled = len(circuit.live), 0.0, 0.0
    outputs = history.found[2 * stages :]
    for k in range(stages):
        if circuit.inverts[k] or k >= circuit.integrators:
            outputs[k] = _stage(circuit, work, history, k, h) if circuit.live[k] else 0.0
            work.residual[k] = 0.0
    for k in range(circuit.integrators):
        if not circuit.inverts[k]:
            work.residual[k] = _stage(circuit, work, history, k, h) - outputs[k]
            # The capacitor must agree with the trial output, which is better than the response to it in a long step.
            if work.slope[k] < -_LEAST_SLOPE:
                history.found[stages + k] -= work.residual[k]
                history.found[k] -= work.residual[k]
            worst = max(worst, abs(work.residual[k]))
    for k in range(stages):
        work.pull[k] = work.returned[k]
    _find_returned(circuit, work, history.found[3 * stages :])
    for k in range(stages):
        # A rectifier that is off is pulled too, but only by the small voltages of summing nodes that are held.
        if work.slope[k] == 0 and circuit.live[k] and abs(outputs[k]) > _OFF_OUTPUT:
            pulled = max(pulled, abs(work.returned[k] - work.pull[k]) / circuit.load[k])
    return worst, pulled


@inner
def _find_returned(circuit: Circuit, work: Work, summing_nodes: Floats) -> None:
    start, suppliers, conductances = circuit.inputs
    for k in range(len(circuit.live)):
        work.returned[k] = 0.0
    for k in range(len(circuit.live)):
        for p in range(start[k], start[k + 1]):
            work.returned[suppliers[p]] += conductances[p] * summing_nodes[k]


@inner
def _stage(circuit: Circuit, work: Work, history: History, k: int, h: float) -> float:
    """Return the output of a stage, given those of its inputs, and store its pole, its charge and its slope."""
    stages, (start, suppliers, conductances), current = len(circuit.live), circuit.inputs, work.current[k]
    for p in range(start[k], start[k + 1]):
        current += conductances[p] * history.found[2 * stages + signed(suppliers[p])]
    ohms = kept = 0.0  # over the step, the capacitor is this resistance in series with this voltage
    if circuit.capacitance[k]:
        ohms = 1 / (circuit.capacitance[k] / h + circuit.leak[k])
        kept = ohms * circuit.capacitance[k] / h * history.base[stages + k]
    feedback = 1 / (circuit.feedback[k] + ohms)
    around = Surroundings(current, circuit.conductance[k], feedback, feedback * kept, circuit.load[k], work.returned[k])
    s, pole, output, slope = respond(circuit.amplifier, around, work.offset[k], history.base[k], circuit.swing[k], h)
    history.found[k], history.found[stages + k] = pole, kept + ohms * feedback * (output - s - kept)
    history.found[3 * stages + k] = s
    work.slope[k] = slope * conductances[start[k]] if circuit.inverts[k] else slope
    return output


@inner
def _factorise(circuit: Circuit, work: Work, factor: Unsymmetric) -> None:
    """Factorise the nodal matrix, from which the inverters are eliminated, and set its right-hand side."""
    pattern, (start, suppliers, conductances) = factor.pattern, circuit.inputs
    for k in range(len(circuit.live)):
        if circuit.inverts[k]:
            continue
        place, held = pattern.place[circuit.unknown[k]], not (circuit.live[k] and work.slope[k] < -_LEAST_SLOPE)
        if held and k >= circuit.integrators:
            pattern.diagonal[place] = OPEN
            continue
        diagonal = 1 / (_LEAST_SLOPE if held else -work.slope[k])
        work.direction[place] = diagonal * work.residual[k]
        for p in range(start[k], start[k + 1]):
            entry = conductances[p] * (work.slope[suppliers[p]] if circuit.inverts[suppliers[p]] else 1.0)
            if circuit.slots[p] < 0:
                diagonal += entry
            else:
                work.entries[circuit.slots[p]] = entry
        pattern.diagonal[place] = diagonal
    factorise(factor, work.entries)
