"""The imperfections of amplifiers, as rewrites that express them in simpler elements.

An op-amp has one pole, an offset, noise, rails, a slew rate and a limit of current. A `Summer` stands for an op-amp
inside a loop of its own, whose noise gain multiplies its offset and its noise, and divides its gain and its bandwidth.
"""

import math
from dataclasses import replace

import numpy as np

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.elements import GROUND, Kind, Parts, Summer
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.numerics.arrays import Floats

# The conductances, as multiples of the network's, that hold a summer and an op-amp's pole at a rail or a slew rate.
_STIFFNESS, _POLE_STIFFNESS = 1e3, 1e4
_OUTPUT_DROP = 1e-3  # volts, inside an op-amp at its limit of current; as in the bridge of diodes of a deck's model
_LEAST_LAG = 1e-3  # in time constants; an output needs some charge for its rate of change to be limited


def with_input_errors(circuit: Circuit, mismatch: Mismatch) -> Circuit:
    """The offset and the noise of each amplifier. A user's model of an op-amp has its own offset."""
    hardware, result = mismatch.hardware, circuit.rewritten()
    for parts in circuit.parts:
        if not (key := parts.summer.key if parts.summer else parts.key if parts.kind == "op-amp" else None):
            result.parts.append(parts)
            continue
        has_offset = hardware.largest_offset and not hardware.amplifier_model
        errors = {"offset": mismatch.offsets(key.kind, *key.places)} if has_offset else {}
        errors |= {"noise": np.full(len(parts), hardware.amplifier_noise)} if hardware.amplifier_noise else {}
        for role, volts in errors.items():
            more = {"stem": role, "noise": role == "noise", "parasitic": True}
            if summer := parts.summer:
                amperes = volts * summer.noise_gain / hardware.resistance
                result.add("current source", role, parts.stage, summer.drawn, amperes, **more)
            else:
                more["stem"] = f"U{role}"
                plus = result.nets(f"{role}_", parts.stage, parts.pins[2])
                result.add("voltage source", role, parts.stage, (plus, parts.pins[0]), volts, **more)
                parts = replace(parts, pins=np.vstack([plus, parts.pins[1:]]))
        result.parts.append(parts)
    return result


def with_amplifier_limits(circuit: Circuit, mismatch: Mismatch) -> Circuit:
    """The limits of summers and buffers. An op-amp stays whole, since a deck has it as a subcircuit."""
    hardware, result = mismatch.hardware, circuit.rewritten()
    for parts in circuit.parts:
        if parts.summer:
            _add_summer(result, parts, parts.summer, hardware)
        elif parts.kind == "buffer" and np.isfinite(swing := _swing(parts.values, hardware)).all():
            (given, out), ohms, more = parts.pins, hardware.resistance, {"stem": parts.stem, "parasitic": True}
            pins = GROUND, out, given, GROUND
            result.add("limiter", parts.role, parts.stage, pins, 1 / ohms, limit=swing, **more)
            result.add("resistor", parts.role, parts.stage, (out, GROUND), ohms, **more)
        else:
            result.parts.append(parts)
    return result.without("buffer") if any(parts.kind == "buffer" for parts in result.parts) else result


def _swing(load: Floats, hardware: Hardware) -> Floats:
    """The largest output of amplifiers that drive so many conductances of the network."""
    return np.minimum(hardware.amplifier_rails, hardware.output_current * hardware.resistance / load)


def _add_summer(circuit: Circuit, store: Parts, summer: Summer, hardware: Hardware) -> None:
    ohms, stage, is_capacitor = hardware.resistance, store.stage, store.kind == "capacitor"
    lag = hardware.lag or (_LEAST_LAG if hardware.slew_rate < math.inf and store.parasitic else 0.0)
    unit = circuit.network.capacitance if is_capacitor else circuit.network.inductance
    store = replace(store, values=store.values + summer.noise_gain * lag * unit, summer=None)
    pins = *summer.drawn, summer.level, GROUND
    if hardware.amplifier_gain < math.inf:
        siemens = summer.noise_gain / hardware.amplifier_gain / ohms
        circuit.add("vccs", "finite gain", stage, pins, siemens, stem="gain", parasitic=True)
    if summer.has_rails and np.isfinite(swing := _swing(summer.noise_gain, hardware)).all():
        circuit.add("dead zone", "rails", stage, pins, _STIFFNESS / ohms, limit=swing, stem="rail", parasitic=True)
    if hardware.slew_rate < math.inf:
        # What would charge the store any faster is drawn off. Its voltage, or its current in volts, shows the rate.
        limit, sensed = hardware.slew_rate * circuit.network.time_constant * store.values / unit, store.pins
        if is_capacitor:
            foot, rate = (circuit.nets(prefix, stage, summer.level) for prefix in ("foot", "rate"))
            circuit.add("voltage source", "ammeter", stage, (foot, GROUND), 0.0, stem="rate", parasitic=True)
            circuit.add("ccvs", "ammeter", stage, (rate, GROUND, foot), ohms, stem="rate", parasitic=True)
            store, sensed = replace(store, pins=np.vstack([store.pins[0], foot])), np.vstack([rate, 0 * rate])
        pins = *summer.drawn, *sensed
        circuit.add("dead zone", "slew rate", stage, pins, _STIFFNESS / ohms, limit=limit, stem="slew", parasitic=True)
    if store.values.any():
        circuit.parts.append(store)


def with_opamps_expanded(circuit: Circuit, hardware: Hardware) -> Circuit:
    """Replace each op-amp by the elements of the data sheet's model of it."""
    result, ohms = circuit.rewritten(parts for parts in circuit.parts if parts.kind != "op-amp"), hardware.resistance
    radians = 2 * math.pi * hardware.amplifier_bandwidth
    for parts in (parts for parts in circuit.parts if parts.kind == "op-amp"):
        (plus, minus, out), stage, each = parts.pins, parts.stage, np.ones(len(parts))
        pole, more = result.nets("pole", stage, out), {"gate": parts.gate, "parasitic": True}
        kind: Kind = "limiter" if hardware.slew_rate < math.inf else "vccs"
        limit = each * hardware.slew_rate / radians
        result.add(kind, "input", stage, (GROUND, pole, plus, minus), 1 / ohms, limit=limit, **more)
        result.add("resistor", "gain", stage, (pole, GROUND), hardware.amplifier_gain * ohms, **more)
        result.add("capacitor", "amplifier", stage, (pole, GROUND), 1 / (ohms * radians), **more)
        pins, limit = (pole, GROUND, pole, GROUND), each * hardware.amplifier_rails
        result.add("dead zone", "rails", stage, pins, _POLE_STIFFNESS / ohms, limit=limit, **more)
        if hardware.output_current == math.inf:
            result.add("vcvs", "output", stage, (out, GROUND, pole, GROUND), **more)
        else:
            siemens, limit = hardware.output_current / _OUTPUT_DROP, each * _OUTPUT_DROP
            result.add("limiter", "output", stage, (GROUND, out, pole, out), siemens, limit=limit, **more)
    return result
