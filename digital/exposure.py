"""Set a machine up to take a whole program in one shot, with no refinement."""

import math
from typing import NamedTuple

import numpy as np

from analog.ode.machine import OdeMachine
from circuits.hardware import Hardware
from circuits.network import Form, Sources
from circuits.scaling import Scaling
from circuits.wiring import Wiring, wire
from digital.clock import Clock
from digital.engines.analog import AnalogEngine, refuse_devices
from digital.engines.base import Relaxation, Request
from digital.engines.trimming import Trimmer
from digital.root import Root

_FILL = 0.8
_TYPICAL = 0.05  # the share of full scale at which a junction's drop is allowed for


class Exposure(NamedTuple):
    wiring: Wiring
    sources: Sources  # as the controller asks for them
    reference: Relaxation  # from the ideal machine, with refinement


def expose(root: Root, form: Form, hardware: Hardware, seconds: float = math.inf) -> Exposure:
    """As on any analog computer, the amplitudes are scaled from an estimate of the answer: the ideal machine's."""
    program, engine = root.program, AnalogEngine(OdeMachine(), "voltage")
    refuse_devices(program, form)
    engine.open(program)
    reference = engine.solve(Request(), Clock(seconds))
    first = wire(program, form, near=root.near, hardware=hardware)
    scaling, shares = first.scaling, first.network.in_shares(first.sources(program))
    forced = np.maximum(np.maximum(shares.lower, -shares.upper), 0.0)
    levels, reactions = [forced, np.zeros(0)], [shares.drive, np.zeros(0)]
    if reference.outcome == "optimal" and reference.x is not None and reference.y is not None:
        # A row's level matters only as far as its limit must be set.
        ports = np.concatenate([program.matrix @ reference.x, reference.x]) * scaling.port
        ports[: program.rows] *= reference.y[: program.rows] != 0
        active = np.where(reference.y > 0, shares.upper, np.where(reference.y < 0, shares.lower, 0.0))
        levels[1], reactions[1] = (
            np.append(ports, active[np.isfinite(active)]),
            reference.y * scaling.cost / scaling.port,
        )
        if hardware.ideal:  # it can set any limit
            levels = [reference.x / scaling.variable]
    else:
        levels[1] = np.concatenate([side[np.isfinite(side)] for side in (shares.lower, shares.upper)])
    room = _FILL * min(hardware.span, hardware.dac_span)
    level, reaction = (_zoom(room, float(np.abs(np.concatenate(signals)).max())) for signals in (levels, reactions))
    zoomed = Scaling(scaling.port * level, scaling.cost * level * reaction, scaling.variable / level)
    wiring = wire(program, form, near=root.near, hardware=hardware, scaling=zoomed)
    network, sources = wiring.network, wiring.sources(program)
    if not hardware.ideal:
        sources = network.in_units(Trimmer(network, hardware, _TYPICAL).fitted(network.in_shares(sources)))
    return Exposure(wiring, sources, reference)


def _zoom(room: float, largest: float) -> float:
    return 2.0 ** math.floor(math.log2(room / largest)) if largest > 1e-9 else 1.0
