"""Write the op-amp form as a SPICE netlist of resistors, capacitors, diodes, references and one op-amp model."""

import math
import zlib

from voltbound.circuits.hardware.data_sheet import THERMAL_VOLTS
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.netlist.ideal import GROUND, Probe, part_line
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.checkpoints import checkpoint
from voltbound.circuits.opamp_stages import Stage, stages_of

_INPUT_SIEMENS = 1e-3  # the model's transconductance; Rpole and Cpole are scaled to it
_CLAMP_VOLTS = 0.65  # across the model's clamping diodes


class OpampNetlist:
    """The SPICE lines of the op-amp circuit. Each part keeps its own error whatever the sources are set to."""

    def __init__(self, network: Network, sources: Sources, mismatch: Mismatch) -> None:
        self.title, self._network, self._mismatch = "voltbound network, op-amp form", network, mismatch
        self.stages = stages_of(network, sources, mismatch.hardware.leak)
        self.parts: dict[int, list[str]] = {}  # by port
        self.levels: list[Probe] = [{f"x{j}": 1.0} for j in range(network.variables)]
        self.reactions: list[Probe] = [{} for _ in range(network.ports)]
        self.meters: list[str] = []
        for stage in self.stages:
            checkpoint()
            self._lines = self.parts.setdefault(stage.port, [])
            self._stage(stage)
        self.models = self._models()

    def __str__(self) -> str:
        return "\n".join([self.title, *(line for lines in self.parts.values() for line in lines), *self.models, ""])

    def _stage(self, stage: Stage) -> None:
        ohms, farads = self._network.resistance, self._network.capacitance
        out = driven = stage.output
        summing = charged = f"s{out}"
        for net, value in stage.inputs:
            self._part("R", f"{out}_{net}", net, summing, value)
        if stage.reference:
            self._part("V", out, f"r{out}", GROUND, stage.reference)
            self._part("R", f"r{out}", f"r{out}", summing, ohms)
        if stage.kind == "inverter":
            self._part("R", f"f{out}", summing, out, ohms)
        else:
            if stage.kind == "limit":
                charged, self.reactions[stage.port][out] = f"c{out}", float(stage.sign)
                self._part("R", f"f{out}", summing, charged, ohms)
            self._part("C", out, charged, out, farads)
            if stage.leak < math.inf:
                self._part("R", f"g{out}", charged, out, stage.leak)
        if stage.swing:
            driven = f"o{out}"
            for name, ends in ((f"a{out}", (driven, out)), (f"b{out}", (summing, driven))):
                self._lines.append(part_line("D", name, *ends[:: stage.swing], model="junction"))
        offset = float(self._mismatch.offsets("op-amp", zlib.crc32(out.encode()))[0])
        self._lines.append(f"X{out} {GROUND} {summing} {driven} opamp offset={offset + 0.0:.6g}")

    def _part(self, kind: str, name: str, plus: str, minus: str, nominal: float) -> None:
        """Add a part, with an error that is keyed on its name."""
        factor = float(self._mismatch.factors(kind, zlib.crc32(name.encode()))[0])
        self._lines.append(part_line(kind, name, plus, minus, float(f"{nominal * factor:.9g}")))

    def _models(self) -> list[str]:
        hardware = self._mismatch.hardware
        thermal = hardware.diode_emission * THERMAL_VOLTS
        saturation = hardware.full_scale / hardware.resistance * math.exp(-hardware.diode_drop / thermal)
        return [
            f".model junction d(is={saturation:.6g} n={hardware.diode_emission:g})",
            "* An op-amp with one pole, an input offset and rails. A vendor's model can take its place.",
            ".subckt opamp plus minus out offset=0",
            "Voffset shifted plus {offset}",
            f"Ginput 0 pole shifted minus {_INPUT_SIEMENS:g}",
            f"Rpole pole 0 {hardware.amplifier_gain / _INPUT_SIEMENS:.6g}",
            f"Cpole pole 0 {_INPUT_SIEMENS / (2 * math.pi * hardware.amplifier_bandwidth):.6g}",
            "Dhigh pole high clamp",
            "Dlow low pole clamp",
            f"Vhigh high 0 {max(hardware.amplifier_rails - _CLAMP_VOLTS, 0):.6g}",
            f"Vlow 0 low {max(hardware.amplifier_rails - _CLAMP_VOLTS, 0):.6g}",
            "Eoutput out 0 pole 0 1",
            ".model clamp d(is=1e-14)",
            ".ends",
        ]
