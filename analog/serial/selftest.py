"""The self-test of a board: first its channels, and then the value of each part, all through its own converters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from voltbound.analog.serial.channel_test import ChannelFault, converter_faults, switch_faults
from voltbound.analog.serial.design import Design
from voltbound.analog.serial.driver import Driver
from voltbound.analog.serial.experiments import MEDIUM, SHORT, Side, measure, time_to_rest
from voltbound.analog.serial.linear_model import LinearModel, Parameter
from voltbound.analog.serial.part_fit import Outlier, fit_parts
from voltbound.circuits.text import label, with_prefix

MOST_PARAMETERS = 1500  # the fit is dense, so a larger board has only its channels tested
WRONG_BY = 0.2  # a part is `unseen` if an error of this share could pass
_MARGIN = 1.3  # of an error over the alarm's level, so that noise seldom hides it
_MISFIT = 0.3  # readings that the best fit misses by a larger share are not those of this circuit
_MOST_NAMED = 6
_SIDES: tuple[Side, ...] = ("upper", "lower", "neither")
_UNITS = {"resistance": "Ω", "capacitance": "F", "offset": "V"}


class Fault(NamedTuple):
    suspects: tuple[str, ...]  # channels or designators
    text: str


class Measurement(NamedTuple):
    """In SI units."""

    name: str
    quantity: str
    nominal: float
    measured: float
    deviation: float


class Findings(NamedTuple):
    faults: list[Fault]
    measurements: list[Measurement]  # none if a channel is at fault, or the board is too large
    unseen: list[str]


def examine(driver: Driver, names: Sequence[str] = ()) -> Findings:
    """`names` are those of the ports."""
    design = driver.design
    model, stages = LinearModel(design), _stages(design, names)
    short = [measure(driver, model, side, SHORT) for side in _SIDES[:2]]
    if not (wrong := converter_faults(design, short)):
        medium = [measure(driver, model, side, MEDIUM) for side in _SIDES]
        wrong = switch_faults(driver, medium)
    if wrong or len(model.parameters) > MOST_PARAMETERS:
        return Findings([_channel_fault(fault, stages) for fault in wrong], [], [])
    rest = [measure(driver, model, side, time_to_rest(design)) for side in _SIDES]
    fit, parameters = fit_parts(design, model, [*short, *medium, *rest]), model.parameters
    faults = [_part_fault(outlier, parameters, stages) for outlier in fit.outliers]
    if fit.misfits.max() > _MISFIT:
        adc = design.channels.adcs[int(fit.misfits.argmax())]
        text = f"no values of the parts explain the readings, least of all those of {adc.name}, at {stages[adc.stage]}"
        faults.append(Fault((adc.name,), text))
    measurements, unseen = [], []
    for part, error, deviation, least in zip(parameters, *(column.tolist() for column in fit[:3]), strict=True):
        if part.name:
            value = _value(part, error)
            measurements.append(
                Measurement(part.name, part.quantity, part.nominal, value, deviation * (value if part.nominal else 1))
            )
            if part.quantity in ("resistance", "capacitance") and _MARGIN * least > math.log1p(WRONG_BY):
                unseen.append(part.name)
    if named := {name for fault in faults for name in fault.suspects}:
        unseen = [name for name in unseen if name not in named]
    return Findings(faults, measurements, sorted(unseen, key=lambda name: (name[0], len(name), name)))


def _stages(design: Design, names: Sequence[str]) -> list[str]:
    circuit, network = design.circuit, design.network
    names = names or [
        *(f"row {k + 1}" for k in range(network.rows)),
        *(f"variable {k + 1}" for k in range(network.variables)),
    ]
    return [
        f"stage {name}, the {purpose.format(label(names[port]))}"
        for name, purpose, port in zip(circuit.stage_names, circuit.purposes, circuit.stage_port, strict=True)
    ]


def _channel_fault(fault: ChannelFault, stages: list[str]) -> Fault:
    names, places = tuple(each.name for each in fault.channels), [stages[each.stage] for each in fault.channels]
    if fault.is_swap:
        return Fault(names, f"{names[0]} ({places[0]}) and {names[1]} ({places[1]}) are swapped")
    state = "stuck or miswired" if fault.channels[0].kind == "switch" else "stuck or not connected"
    return Fault(names, f"{' or '.join(names)} is {state} ({places[0]})")


def _part_fault(outlier: Outlier, parameters: list[Parameter], stages: list[str]) -> Fault:
    suspects = [
        (parameters[k], error) for k, error in zip(outlier.suspects[:_MOST_NAMED], outlier.errors, strict=False)
    ]
    texts = []
    for part, error in suspects:
        value, unit = _value(part, error), _UNITS.get(part.quantity)
        if part.quantity == "offset":
            found = f"has an offset of {with_prefix(value, 'V')}"
        elif unit:
            found = f"measures {with_prefix(value, unit)} and should be {with_prefix(part.nominal, unit)}"
        else:
            found = f"has {value / part.nominal:.3g} times its {part.quantity}"
        texts.append(f"{part.name} {found} ({stages[part.stage]})")
    return Fault(tuple(part.name for part, _ in suspects), ", or else ".join(texts))


def _value(part: Parameter, error: float) -> float:
    return float(error) if part.quantity == "offset" else part.nominal * math.exp(min(max(error, -30.0), 30.0))
