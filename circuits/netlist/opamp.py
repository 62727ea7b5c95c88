"""Write the op-amp form in plain SPICE: resistors, capacitors, diodes, sources and a subcircuit for the op-amp."""

import math

from voltbound.circuits.hardware.data_sheet import JUNCTION, THERMAL_VOLTS, Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.netlist.ideal import GROUND, Probe
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.checkpoints import checkpoint
from voltbound.circuits.opamps.components import Component, components_of
from voltbound.circuits.opamps.settings import Noise, Switchboard
from voltbound.circuits.opamps.stages import Stage, true_stages

_INPUT_SIEMENS = 1e-3  # the model's transconductance; Rpole and Cpole are scaled to it
_CLAMP_EMISSION, _CLAMP_VOLTS = 0.1, 0.06  # of the model's sharp clamping diodes, and their usual drop
_SLEW_VOLTS = 100.0  # the input is amplified so that it limits here, far above a diode's drop
_RELEASE = 1e-3  # time constants, in which the switches that discharge the capacitors open


class OpampNetlist:
    """The SPICE lines of op-amp stages whose sources are set. `noise` has an entry for each of them.

    A user's amplifier needs its supplies before the run begins. So then `from_bias_point` is set, and switches keep the
    capacitors empty until the time 0.
    """

    def __init__(self, network: Network, stages: list[Stage], hardware: Hardware, noise: Noise | None = None) -> None:
        self.title, self._hardware = "voltbound network, op-amp form", hardware
        self.components, self.from_bias_point = components_of(stages), hardware.amplifier_model is not None
        self.parts: dict[int, list[str]] = {}  # by port
        self.levels: list[Probe] = [{f"x{j}": 1.0} for j in range(network.variables)]
        self.reactions: list[Probe] = [{} for _ in range(network.ports)]
        self.meters: list[str] = []
        self._noise, self._places = noise, {stage.output: k for k, stage in enumerate(stages)}
        self._release = _RELEASE * network.time_constant
        for stage in stages:
            if stage.kind == "limit":
                self.reactions[stage.port][stage.output] = float(stage.sign)
        for component in self.components:
            checkpoint()
            self.parts.setdefault(component.stage.port, []).extend(self._lines(component))
        self.models = self._models()

    def __str__(self) -> str:
        return "\n".join([self.title, *(line for lines in self.parts.values() for line in lines), *self.models, ""])

    def _lines(self, component: Component) -> list[str]:
        name, nets, diode = component.designator, " ".join(component.nets), self._hardware.diode_model
        if component.kind == "op-amp":
            return self._amplifier(component)
        if component.kind == "diode":
            return [f"X{name} {nets} {diode.name}" if diode and diode.is_subcircuit else f"{name} {nets} {JUNCTION}"]
        if component.kind == "reference voltage" and self.from_bias_point:
            return [f"{name} {nets} PWL(0 0 {self._release:g} {component.value:.9g})"]
        switch = [f"S{name} {nets} reset 0 vb_switch"] * (component.kind == "capacitor" and self.from_bias_point)
        return [f"{name} {nets} {component.value:.9g}", *switch]

    def _amplifier(self, component: Component) -> list[str]:
        """The op-amp, with its offset and its noise in series with its + input."""
        name, out, model = component.designator, component.stage.output, self._hardware.amplifier_model
        in_series, lines, plus = (
            [f"{component.stage.offset:.6g}"] * bool(component.stage.offset and not model),
            [],
            GROUND,
        )
        if self._noise:
            volts, amperes = (
                [f"SIN(0 {size:.6g} {hertz:.9g})" for size, hertz in zip(*tones, strict=True) if size]
                for tones in zip(*(part[:, self._places[out]] for part in self._noise), strict=True)
            )
            in_series += volts
            lines += [f"I{name}_{k} 0 {component.nets[0]} {tone}" for k, tone in enumerate(amperes)]
        for k, source in enumerate(in_series):
            lines.append(f"V{name}_{k} p{k}{out} {plus} {source}")
            plus = f"p{k}{out}"
        minus, driven = component.nets
        pins = f"vplus vminus {driven} {model.name}" if model else f"{driven} vb_opamp"
        return [*lines, f"X{name} {plus} {minus} {pins}"]

    def _models(self) -> list[str]:
        hardware = self._hardware
        lines = list(dict.fromkeys(text for model in hardware.part_models for text in model.definitions))
        if not hardware.diode_model:
            lines.append(f".model {JUNCTION} d(is={saturation_current(hardware):.6g} n={hardware.diode_emission:g})")
        if not hardware.amplifier_model:
            return lines + _one_pole_amplifier(hardware)
        return [
            *lines,
            f"Vplus vplus 0 {hardware.amplifier_rails:g}",
            f"Vminus vminus 0 {-hardware.amplifier_rails:g}",
            f"Vreset reset 0 PWL(0 1 {self._release:g} 0)",
            ".model vb_switch sw(vt=0.5 vh=0.1 ron=1 roff=1e12)",
        ]


def saturation_current(hardware: Hardware) -> float:
    """That of a rectifier's junction, in amperes."""
    thermal = hardware.diode_emission * THERMAL_VOLTS
    return hardware.full_scale / hardware.resistance * math.exp(-hardware.diode_drop / thermal)


def _one_pole_amplifier(hardware: Hardware) -> list[str]:
    radians, clamp = 2 * math.pi * hardware.amplifier_bandwidth, max(hardware.amplifier_rails - _CLAMP_VOLTS, 0)
    lines = ["* An op-amp with one pole and rails.", ".subckt vb_opamp plus minus out"]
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
        lines += [f"Ilimit bottom top {hardware.output_current:g}", "Rbridge top bottom 1e6"]
        ends = ("top wanted", "wanted bottom", "top out", "out bottom")
        lines += [f"Dbridge{k} {nets} vb_clamp" for k, nets in enumerate(ends)]
    return [*lines, ".ends", f".model vb_clamp d(is=1e-14 n={_CLAMP_EMISSION:g})"]


def _clamps(net: str, volts: float) -> list[str]:
    return [
        f"Dhigh{net} {net} high{net} vb_clamp",
        f"Dlow{net} low{net} {net} vb_clamp",
        f"Vhigh{net} high{net} 0 {volts:.6g}",
        f"Vlow{net} 0 low{net} {volts:.6g}",
    ]


def machine_netlist(network: Network, sources: Sources, mismatch: Mismatch) -> OpampNetlist:
    """The netlist of one machine at these settings, with the noise of its first run."""
    switchboard = Switchboard(network, true_stages(network, mismatch))
    settings = switchboard.settings(sources)
    noise = switchboard.noise(mismatch, 0)
    return OpampNetlist(network, switchboard.configured(settings), mismatch.hardware, noise and noise.of(settings.live))
