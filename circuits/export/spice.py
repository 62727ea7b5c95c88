"""Write any circuit as a SPICE netlist. Nets and parts are numbered, so no model's name reaches the simulator."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from voltbound.circuits.circuit import Circuit, Settings
from voltbound.circuits.elements import GROUND, ON_RESISTANCE, Parts
from voltbound.circuits.export.cells import PlacedCell, placed_cells
from voltbound.circuits.export.components import LETTERS, designators, set_values
from voltbound.circuits.export.formulas import device_formulas, number
from voltbound.circuits.export.macromodel import OPAMP, POWERED_OPAMP, one_pole_amplifier
from voltbound.circuits.hardware.data_sheet import JUNCTION, Hardware
from voltbound.circuits.hardware.spice_options import overridden
from voltbound.circuits.subcircuit import SUPPLIES
from voltbound.circuits.text import escaped
from voltbound.numerics.arrays import Floats, Indices
from voltbound.numerics.checkpoints import checkpoint

# Backward Euler with no control of the truncation error: very long steps go straight to the steady state.
# ngspice keeps its first order of pivots while diodes switch, so a low pivrel lets the pattern choose it.
SETTLING_OPTIONS = "method=gear maxord=1 trtol=1e9 reltol=1e-4 abstol=1e-9 vntol=1e-6 pivrel=1e-8 noacct"
# A macromodel has inner signals of every size, and is written for about these tolerances.
MACROMODEL_OPTIONS = "method=gear reltol=1e-3 abstol=1e-9 vntol=1e-5 itl1=500 itl4=50 rshunt=1e12 noacct"
CLOSED_HIGH, CLOSED_LOW = "vb_closed_high", "vb_closed_low"  # the models of a whole board's switches
_ABSOLUTE_TOLERANCE = 1e-6  # of an accurate transient, as a fraction of full scale
_OPAMP_CHARGE = 0.02  # of a capacitor's full charge, which the error control resolves; an amplifier's pole holds less
_EDGE = 1e-3  # time constants in which a source steps
_RELEASE = 1e-3  # time constants, in which the switches that discharge the capacitors open
_RISE = 0.2  # of a power-up, in which the supplies rise; the parts come to rest in the remainder
_LEAST_SATURATION = 1e-27  # amperes; ngspice takes no less


class Netlist:
    """The SPICE lines of a circuit with its errors, at these settings. With `designated`, parts have their designators.

    A user's amplifier needs its supplies before the run begins. So then `from_bias_point` is set, and switches keep the
    capacitors empty until the time 0. A netlist `at_dc` has its sources at their final values, and no such switches.
    With `power_up`, the supplies rise from zero, and the run begins at that time. A whole board's supplies come from
    outside, so it needs only the `definitions`. At each moment in `later`, the sources step to those settings.
    """

    def __init__(
        self,
        circuit: Circuit,
        settings: Settings,
        hardware: Hardware,
        designated: bool,
        at_dc: bool = False,
        power_up: float = 0.0,
        later: Sequence[tuple[float, Settings]] = (),
    ) -> None:
        self._whole, self._settings, self._hardware, self._designated = circuit, settings, hardware, designated
        self.circuit = circuit = circuit.configured(settings)
        form = "/".join(map(escaped, circuit.network.form.split("/")))  # a file of cells is named by its path
        self.title, self._network = f"voltbound network, {form} form", circuit.network
        self._names = self._named(designators(circuit) if designated else [[] for _ in circuit.parts])
        self.cells = placed_cells(circuit)
        self._release, self._power_up = _RELEASE * self._network.time_constant, power_up
        self.from_bias_point = hardware.amplifier_model is not None or any(
            placed.cell.powered or placed.cell.has_transistors for placed in self.cells
        )
        self._later = later
        self._is_reset = self.from_bias_point and not at_dc
        self._holders = {  # the source that holds each net, whose current can be sensed
            net: name
            for parts, names in zip(circuit.parts, self._names, strict=True)
            if parts.kind in ("voltage source", "vcvs")
            for net, name in zip(parts.pins[:2].max(axis=0).tolist(), names, strict=True)
        }
        by_stage: list[list[str]] = [[] for _ in circuit.stage_names]
        cells = map(self._cell, self.cells)
        for parts, names in zip(circuit.parts, self._names, strict=True):
            checkpoint()
            lines = (f"* {name}: {next(cells)}" for name in names) if parts.model else self._lines(parts, names)
            for stage, line in zip(parts.stage.tolist(), lines, strict=True):
                by_stage[stage].append(line)
        self.by_port: dict[int, list[str]] = {}
        for stage in circuit.stage_rank.argsort().tolist():
            if by_stage[stage]:
                self.by_port.setdefault(int(circuit.stage_port[stage]), []).extend(by_stage[stage])
        self.definitions = self._definitions()
        self.models = self.definitions + self._powering()

    def __str__(self) -> str:
        return "\n".join([self.title, *(line for lines in self.by_port.values() for line in lines), *self.models, ""])

    def transient_options(self, accurate: bool = False) -> str:
        """For a transient with error control."""
        return overridden(self._usual_options(accurate), self._hardware.spice_options)

    def _usual_options(self, accurate: bool) -> str:
        """ngspice's default tolerances suit far smaller signals, and stall here."""
        if self.from_bias_point:
            return MACROMODEL_OPTIONS
        volts, network = self._network.full_scale, self._network
        tolerances = (
            f"abstol={_ABSOLUTE_TOLERANCE * volts / network.resistance:g} vntol={_ABSOLUTE_TOLERANCE * volts:g}"
        )
        charge = volts * network.capacitance * (_OPAMP_CHARGE if self._has("op-amp") else 1.0)
        relative = 1e-7 if accurate else 1e-5
        return f"method=gear reltol={relative:g} trtol=2 {tolerances} chgtol={charge:g} pivrel=1e-8 noacct"

    def vectors(self, quantities: Indices) -> list[str | None]:
        """ngspice's name for each of the whole circuit's nets, inductors and supplies, or None if it is absent.

        After those come two for each store of the cells that are switched in, whose difference is its state.
        """
        present, on = np.zeros(len(self.circuit.net_names), dtype=bool), self._settings.on
        for parts in self.circuit.parts:
            present[parts.pins] = True
        present[GROUND] = False
        known = [
            name if is_there else None for name, is_there in zip(self.circuit.net_names, present.tolist(), strict=True)
        ]
        written = (
            name
            for parts, names in zip(self.circuit.parts, self._names, strict=True)
            if parts.kind == "inductor"
            for name in names
        )
        for parts in (parts for parts in self._whole.parts if parts.kind == "inductor"):
            known += [f"{next(written).lower()}#branch" if live else None for live in self._whole.is_in(parts, on)]
        known += [f"{supply}#branch" for supply in SUPPLIES]
        if quantities.max(initial=0) >= len(known):
            known += [vector for placed in self.cells for store in placed.stores for vector in store.vectors]
        return [known[k] for k in quantities.tolist()]

    def sources(self) -> tuple[list[str], Indices, Floats]:
        """The name, the channel and the gain of each source that follows a setting."""
        found = [
            (names, parts)
            for parts, names in zip(self.circuit.parts, self._names, strict=True)
            if parts.channel is not None and not parts.noise
        ]
        names = [name.lower() for own, _ in found for name in own]
        return (
            names,
            np.concatenate([parts.channel for _, parts in found]),
            np.concatenate([parts.values for _, parts in found]),
        )

    def smooth_term(self, t: int, net: str) -> tuple[str, str]:
        """Formulas for the value and the slope of a smooth term, whose variable is at this net."""
        assert self._network.devices
        return device_formulas(self._network.devices, t, f"v({net})/{self._network.full_scale:g}")

    def _has(self, kind: str) -> bool:
        return any(parts.kind == kind for parts in self.circuit.parts)

    def _named(self, names: list[list[str]]) -> list[list[str]]:
        """A part with no designator is named by its letter, its stem and its port."""
        repeats = Counter[str]()
        for parts, own in zip(self.circuit.parts, names, strict=True):
            letter = "B" if parts.kind == "diode" and not parts.thermal else LETTERS.get(parts.kind, "B")
            labels = self.circuit.stage_port[parts.stage] if parts.labels is None else parts.labels
            for label in [] if own else labels.tolist():
                name = f"{letter}{parts.stem or 'p'}{label}"
                own.append(f"{name}_{repeats[name]}" if repeats[name] else name)
                repeats[name] += 1
        return names

    def _lines(self, parts: Parts, names: list[str]) -> Iterator[str]:
        kind, net_names, ohms = parts.kind, self.circuit.net_names, self._network.resistance
        pins, values = (
            [[net_names[net] for net in row] for row in parts.pins.tolist()],
            set_values(parts, self._settings),
        )
        heads = map(" ".join, zip(names, *pins[: 4 if kind in ("vccs", "vcvs") else 2], strict=True))
        for k, (head, value) in enumerate(zip(heads, values.tolist(), strict=True)):
            value = float(f"{value:.9g}") if self._designated else value  # no real part has more digits
            if kind in ("resistor", "vccs", "vcvs", "inductor"):
                yield f"{head} {value!r}"
            elif kind == "capacitor":
                switch = f"\nS{head} reset 0 vb_switch" if self._is_reset else ""
                yield f"{head} {value!r}{switch}"
            elif parts.noise:
                yield self._tones(names[k], pins[0][k], pins[1][k], value, parts, k)
            elif self._later and parts.channel is not None:
                yield f"{head} {self._staircase(value, parts, k)}"
            elif kind in ("voltage source", "current source"):
                ramped = self._is_reset and parts.channel is not None
                yield f"{head} {self._step(0, value)}" if ramped else f"{head} {value!r}"
            elif kind == "ccvs":
                yield f"{head} {self._holders[parts.pins[2, k]]} {value!r}"
            elif kind == "op-amp":
                model = self._hardware.amplifier_model
                rest = f"vplus vminus {pins[2][k]} {model.name}" if model else f"{pins[2][k]} {OPAMP}"
                if self.circuit.supplies and not model:
                    rest = f"vplus vminus {pins[2][k]} {POWERED_OPAMP}"
                yield f"X{head} {rest}"
            elif kind == "analog switch":
                yield f"{head} {pins[2][k]} 0 {CLOSED_HIGH}" if value else f"{head} 0 {pins[2][k]} {CLOSED_LOW}"
            elif kind == "header":
                yield f"* {names[k]}: {' '.join(row[k] for row in pins)}"
            elif kind == "diode" and parts.thermal:
                yield self._junction(head, value, parts)
            elif kind == "diode":  # XSPICE's `sidiode` is absent from some builds, and fails more time steps
                knee = f"-{value:.10g}" if value else ""
                yield f"{head} i=uramp({_between(pins[0][k], pins[1][k])}{knee})*{1 / (ON_RESISTANCE * ohms):g}"
            else:
                yield f"{head} i={self._behaviour(parts, k, [row[k] for row in pins[2:]], value)}"

    def _step(self, before: float, after: float) -> str:
        """The waveform of a source that changes as the run begins."""
        wait = f" {self._power_up!r} {before!r}" if self._power_up else ""
        end = repr(self._power_up + self._release) if self._power_up else f"{self._release:g}"
        return f"PWL(0 {before!r}{wait} {end} {after!r})"

    def _staircase(self, value: float, parts: Parts, k: int) -> str:
        """The waveform of a source that steps during the run."""
        assert parts.channel is not None
        corners = [self._step(0 if self._is_reset else value, value).removesuffix(")")]
        for moment, settings in self._later:
            start, after = self._power_up + moment, float(parts.values[k] * settings.inputs[parts.channel[k]])
            corners.append(f"+ {start!r} {value!r} {start + _EDGE * self._network.time_constant!r} {after!r}")
            value = after
        return "\n".join(corners) + ")"

    def _supply(self, volts: float) -> str:
        return f"PWL(0 0 {_RISE * self._power_up:g} {volts:g})" if self._power_up else f"{volts:g}"

    def _cell(self, placed: PlacedCell) -> str:
        lines = [f"{placed.cell.name.upper()} {' '.join(placed.pins)}", placed.text]
        for store in placed.stores if self._is_reset else ():
            lines += [f"S{store.name} {' '.join(store.ends)} reset 0 vb_switch"] * store.emptied
        return "\n".join(lines)

    def _tones(self, name: str, first: str, second: str, density: float, parts: Parts, k: int) -> str:
        """Sources of voltage in series, or of current in parallel. With no tones, the noise is silent."""
        if not (tones := self._settings.tones) or parts.channel is None:
            return f"{name} {first} {second} 0"
        waves = [
            f"SIN(0 {density * size:.6g} {hertz:.9g})"
            for size, hertz in zip(*(rows[parts.channel[k]] for rows in tones), strict=True)
        ]
        chain = [first, *(f"{first}_{band}" for band in range(1, len(waves))), second]
        ends = [
            chain[band : band + 2] if parts.kind == "voltage source" else (first, second) for band in range(len(waves))
        ]
        return "\n".join(f"{name}t{band} {' '.join(ends[band])} {wave}" for band, wave in enumerate(waves))

    def _junction(self, head: str, drop: float, parts: Parts) -> str:
        if model := self._hardware.diode_model:
            return f"X{head} {model.name}" if model.is_subcircuit else f"{head} {JUNCTION}"
        area = math.exp((self._hardware.forward_volts - drop) / parts.thermal)
        area = max(area, _LEAST_SATURATION / self._saturation)
        return f"{head} {JUNCTION} area={area:.10g}" if parts.key else f"{head} {JUNCTION}"

    def _behaviour(self, parts: Parts, k: int, sensed: list[str], value: float) -> str:
        """The current of a limiter, a dead zone or a smooth term."""
        if parts.limit is not None:
            volts, limit = _between(*sensed), f"{parts.limit[k]:.10g}"
            if parts.kind == "limiter":
                return f"min(max({volts},-{limit}),{limit})*{value:.10g}"
            return f"(uramp({volts}-{limit})-uramp(-({volts})-{limit}))*{value:.10g}"
        devices = self._network.devices
        assert devices and parts.terms is not None
        t, amperes = int(parts.terms[k]), value * self._network.full_scale / self._network.resistance
        (function, slope), ratio = self.smooth_term(t, sensed[0]), amperes * float(devices.ratio[t])
        if parts.kind == "nonlinear source":
            return f"{number(ratio / float(devices.stretch[t]))}*({function}-{number(float(devices.value[t]))})"
        drawn = f"{number(amperes * float(devices.weight[t]))}*({slope}-{number(float(devices.slope[t]))})"
        priced = f"+{number(ratio / self._network.full_scale)}*{slope}*({_between(*sensed[1:])})"
        return drawn if sensed[1] == sensed[2] else drawn + priced

    @property
    def _saturation(self) -> float:
        hardware = self._hardware
        thermal = hardware.diode_emission * hardware.thermal_volts
        return hardware.full_scale / hardware.resistance * math.exp(-hardware.forward_volts / thermal)

    def _definitions(self) -> list[str]:
        hardware = self._hardware
        lines = list(dict.fromkeys(text for model in hardware.part_models for text in model.definitions))
        lines += dict.fromkeys(text for placed in self.cells for text in placed.cell.models)
        emission = f"n={hardware.diode_emission:g}"
        if hardware.warming:
            lines.append(f".temp {hardware.temperature:g}")
            emission += f" tnom={hardware.temperature:g}"  # the saturation current is already that of this temperature
        if hardware.thermal and not hardware.diode_model:
            lines.append(f".model {JUNCTION} d(is={self._saturation:.6g} {emission})")
        return lines + one_pole_amplifier(hardware) if self._has("op-amp") and not self.from_bias_point else lines

    def _powering(self) -> list[str]:
        if not self.from_bias_point:
            return []
        hardware = self._hardware
        return [
            f"Vplus vplus 0 {self._supply(hardware.amplifier_rails)}",
            f"Vminus vminus 0 {self._supply(-hardware.amplifier_rails)}",
            f"Vreset reset 0 {self._step(1, 0)}",
            ".model vb_switch sw(vt=0.5 vh=0.1 ron=1 roff=1e12)",
        ]


def _between(plus: str, minus: str) -> str:
    return f"v({plus})" if minus == "0" else f"-v({minus})" if plus == "0" else f"v({plus},{minus})"
