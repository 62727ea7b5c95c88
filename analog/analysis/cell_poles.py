"""The poles of a circuit with a user's cells, which only ngspice can linearise.

Each capacitor and inductor is replaced by its companion for one short backward-Euler step from the state of rest.
Small signals in the companions' sources then give the map of that step, with the eigenvalues 1 / (1 - step * pole).
"""

import math
import time
from contextlib import suppress

import numpy as np

from voltbound.analog.analysis.poles import Poles
from voltbound.analog.machine import MachineError, Simulator
from voltbound.analog.spice.machine import SpiceSimulator
from voltbound.circuits.circuit import Circuit, Settings
from voltbound.circuits.export.spice import Netlist
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.subcircuit import SUPPLIES, Store
from voltbound.numerics.arrays import Floats

_STEP = 1e-3  # time constants; so short that the operating point stays where the transient left it
_QUASI_STATIC = 1e-9  # radians for each time constant, at which a device's own charges draw nothing
_MOST_STATES, _SECONDS = 400, 60.0  # each state takes an analysis of its own
_FASTEST = 1e7  # radians for each time constant; a faster pole is that of a store which a source holds
_GROWTH_TOLERANCE = 1e-5  # a real part up to this is taken for rounding error
_LATE_ANALYSES = 1000  # for the second half of a transient that never rests; it may be unstable only briefly
_SPARE_MOMENTS = 1000


def cell_poles(
    simulator: Simulator, circuit: Circuit, settings: Settings, hardware: Hardware, times: Floats, restless: bool
) -> Poles:
    """The poles at the end of a transient that had these times. There are none if ngspice cannot find them in time.

    It leaves the simulator loaded for other quantities.
    """
    assert isinstance(simulator, SpiceSimulator)
    settings = settings._replace(tones=None)
    netlist = Netlist(circuit, settings, hardware, designated=False, at_dc=True)
    owned = [(store, placed.stage) for placed in netlist.cells for store in placed.stores]
    stores, poles = [store for store, _ in owned], Poles(np.zeros(0, dtype=complex), False, not restless, 0, "")
    if not 0 < len(stores) <= _MOST_STATES:
        return poles
    complete = not any(placed.cell.has_hidden_charge for placed in netlist.cells)
    first = len(circuit.net_names) + len(SUPPLIES)  # the board has no inductor
    simulator.load(circuit, hardware, first + np.arange(2 * len(stores)))
    step, time_constant = _STEP * circuit.network.time_constant, circuit.network.time_constant
    with suppress(MachineError):
        [(_, ends)] = simulator.run(settings, times[-1], 2 * len(times) + _SPARE_MOMENTS, math.inf, "traced")
        deadline = time.monotonic() + _SECONDS
        for share in np.linspace(1, 0.5, _LATE_ANALYSES // len(stores) if restless else 1):
            at = ends[round(share * (len(ends) - 1))]
            ratios, modes = np.linalg.eig(_step_map(simulator, netlist, stores, at[::2] - at[1::2], step, deadline))
            if not (finite := np.abs(ratios - 1) < _STEP * _FASTEST * np.abs(ratios)).any():
                break
            values, modes = (1 - 1 / ratios[finite].astype(complex)) / step, modes[:, finite]
            order = np.lexsort((-values.imag, -values.real))
            stable = bool(values.real.max() * time_constant <= _GROWTH_TOLERANCE)
            if share == 1 or not stable:
                _, stage = owned[(np.abs(modes[:, order[0]]) ** 2 * [store.value for store in stores]).argmax()]
                place = int(circuit.stage_port[stage]), circuit.purposes[stage]
                poles = Poles(values[order], complete, stable and (complete or not restless), *place)
            if not stable:
                break
    return poles


def _step_map(
    simulator: SpiceSimulator, netlist: Netlist, stores: list[Store], states: Floats, step: float, deadline: float
) -> Floats:
    """How each state after a step depends on each state before it."""
    siemens = np.array([step / store.value if store.is_inductor else store.value / step for store in stores])
    inductors = np.array([store.is_inductor for store in stores])
    gains = np.where(inductors, 1.0, -siemens)  # the amperes of a companion's source, for each unit of its state
    replaced = {store.name for store in stores}
    lines = [line for line in str(netlist).splitlines() if line.partition(" ")[0] not in replaced and line[:1] != "k"]
    for k, store in enumerate(stores):
        ends = " ".join(store.ends)
        lines += [f"Rstep{k} {ends} {1 / siemens[k]:.17g}", f"Istep{k} {ends} dc {gains[k] * states[k]:.17g} ac 0"]
    nets = sorted({end for store in stores for end in store.ends} - {"0"})
    deck = "\n".join([*lines, f".options {netlist.transient_options()}", ""])
    hertz = _QUASI_STATIC * _STEP / (2 * math.pi * step)
    simulator.process.call("bias", deck, nets, deadline=deadline)
    sources = [f"istep{k}" for k in range(len(stores))]
    phasors = np.real(simulator.process.call("transfers", sources, nets, hertz, deadline=deadline))
    volts = dict(zip(nets, phasors.T * gains, strict=True)) | {"0": np.zeros(len(stores))}
    across = np.array([volts[store.ends[0]] - volts[store.ends[1]] for store in stores])
    return np.where(inductors[:, None], np.eye(len(stores)) + siemens[:, None] * across, across)
