"""The data sheet's op-amp as a subcircuit of plain SPICE, which any simulator runs."""

import math

from voltbound.circuits.hardware.data_sheet import Hardware

OPAMP = "vb_opamp"  # its pins are in+, in- and out
POWERED_OPAMP = "vb_powered"  # the same with the pins of a package: in+, in-, V+, V- and out
_INPUT_SIEMENS = 1e-3  # the model's transconductance; Rpole and Cpole are scaled to it
_CLAMP_EMISSION, _CLAMP_VOLTS = 0.02, 0.012  # of the model's sharp clamping diodes, and their usual drop
_SLEW_VOLTS = 100.0  # the input is amplified so that it limits here, far above a diode's drop


def one_pole_amplifier(hardware: Hardware) -> list[str]:
    radians, clamp = 2 * math.pi * hardware.amplifier_bandwidth, max(hardware.amplifier_rails - _CLAMP_VOLTS, 0)
    lines = ["* An op-amp with one pole and rails.", f".subckt {OPAMP} plus minus out"]
    if hardware.slew_rate == math.inf:
        lines.append(f"Ginput 0 pole plus minus {_INPUT_SIEMENS:g}")
    else:
        gain = _SLEW_VOLTS * radians / hardware.slew_rate
        lines += [
            "* The input saturates, which limits the slew rate.",
            f"Gsense 0 slew plus minus {gain * 1e-6:.9g}",
            "Rsense slew 0 1e6",
            *_clamps("slew", _SLEW_VOLTS - _CLAMP_VOLTS),
            f"Ginput 0 pole slew 0 {_INPUT_SIEMENS / gain:.9g}",
        ]
    lines += [
        f"Rpole pole 0 {hardware.amplifier_gain / _INPUT_SIEMENS:.6g}",
        f"Cpole pole 0 {_INPUT_SIEMENS / radians:.6g}",
        *_clamps("pole", clamp),
    ]
    if hardware.output_current == math.inf:
        lines.append("Eoutput out 0 pole 0 1")
    else:
        lines += ["* A bridge of diodes passes no more current than its source gives.", "Eoutput wanted 0 pole 0 1"]
        lines += [f"Ilimit bottom top {hardware.output_current:g}", "Rbridge top bottom 1e9"]
        ends = ("top wanted", "wanted bottom", "top out", "out bottom")
        lines += [f"Dbridge{k} {nets} vb_clamp" for k, nets in enumerate(ends)]
    # SPICE would otherwise warm so sharp a diode into a short circuit.
    nominal = f" tnom={hardware.temperature:g}" if hardware.warming else ""
    return [*lines, ".ends", f".model vb_clamp d(is=1e-14 n={_CLAMP_EMISSION:g}{nominal})"]


def _clamps(net: str, volts: float) -> list[str]:
    return [
        f"Dhigh{net} {net} high{net} vb_clamp",
        f"Dlow{net} low{net} {net} vb_clamp",
        f"Vhigh{net} high{net} 0 {volts:.6g}",
        f"Vlow{net} 0 low{net} {volts:.6g}",
    ]
