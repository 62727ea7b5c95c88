"""Parse the faults that `emulate --fault` injects."""

import math
from collections.abc import Iterable

from voltbound.analog.serial.design import Design
from voltbound.analog.serial.faults import InjectedFaults
from voltbound.circuits.export.channels import Channel
from voltbound.circuits.export.components import designators
from voltbound.digital.errors import InputError

FORMS = "drop:N, checksum:N, silent:N, stuck:CHANNEL[:CODE], swap:CHANNEL:CHANNEL or resistor:DESIGNATOR:FACTOR"
_USUAL_PERIOD = 50  # of a lost or garbled line
_LARGEST_FACTOR = 1e6  # as good as an open circuit, and its inverse as a short one


def faults_of(texts: Iterable[str], design: Design) -> InjectedFaults:
    faults = InjectedFaults()
    for text in texts:
        try:
            _add(faults, text, design)
        except InputError as error:
            raise InputError(f"the fault {text!r}: {error.cause}") from None
    return faults


def _add(faults: InjectedFaults, text: str, design: Design) -> None:
    match text.split(":"):
        case ["drop" | "checksum" as kind, *period] if len(period) < 2:
            setattr(faults, kind, _whole(period[0], 1) if period else _USUAL_PERIOD)
        case ["silent", *replies] if len(replies) < 2:
            faults.silent = _whole(replies[0], 0) if replies else 0
        case ["stuck", name, *code] if len(code) < 2:
            channel = _channel(name, design)
            limit = design.dac_limit if channel.kind == "dac" else design.adc_limit
            allowed = (0, 1) if channel.kind == "switch" else (-limit, limit - 1)
            faults.stuck[channel.name] = _whole(code[0], *allowed) if code else 0
        case ["swap", first, second]:
            one, other = _channel(first, design), _channel(second, design)
            if one.kind != other.kind or one == other:
                raise InputError("a swap needs two different channels of one kind")
            faults.swapped.append((one.name, other.name))
        case ["resistor", name, factor]:
            known = [each for names in designators(design.circuit) for each in names if each.startswith("R")]
            if name.upper() not in known:
                raise InputError(f"the board's resistors are R1 to R{len(known)}")
            faults.resistors[name.upper()] = _factor(factor)
        case _:
            raise InputError(f"expected {FORMS}")


def _channel(name: str, design: Design) -> Channel:
    channels = design.channels
    kinds = [own for own in (channels.dacs, channels.adcs, channels.switches[1:]) if own]
    for channel in (channel for own in kinds for channel in own if channel.name == name.upper()):
        return channel
    raise InputError(f"the channels are {', '.join(f'{own[0].name} to {own[-1].name}' for own in kinds)}")


def _whole(text: str, least: int, most: int = 2**31) -> int:
    try:
        if least <= int(text) <= most:
            return int(text)
    except ValueError:
        pass
    raise InputError(f"expected a whole number from {least} to {most}; found {text!r}")


def _factor(text: str) -> float:
    try:
        factor = float(text)
    except ValueError:
        factor = math.nan
    if not 1 / _LARGEST_FACTOR <= factor <= _LARGEST_FACTOR:
        raise InputError(f"expected a factor from {1 / _LARGEST_FACTOR:g} to {_LARGEST_FACTOR:g}; found {text!r}")
    return factor
