"""What a machine that loses would need in order to break even, worked out from the parts of its budget."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.text import with_prefix

ASSUMED = (
    "Breaking even assumes the same passes and the same digital work. Settling scales with the time constant, so the "
    "amplifiers must keep up with it; conversion scales with the converters' rate; and more converters, up to one for "
    "each signal, share conversion and programming evenly."
)


class BreakEven(NamedTuple):
    """The changes to the hardware of which each alone would match the peer's time. None means that no value would."""

    time_constant: float | None
    converter_rate: float | None  # of the slower of DAC and ADC, in samples a second; the other speeds up alike
    converters: int | None
    speed_up: float | None  # of settling, conversion and programming all at once

    def __str__(self) -> str:
        ways = [f"a time constant of {with_prefix(self.time_constant, 's')}"] if self.time_constant else []
        ways += [f"converters of {with_prefix(self.converter_rate, 'S/s')}"] if self.converter_rate else []
        ways += [f"{self.converters} converters"] if self.converters else []
        if ways:
            return ", or ".join(ways)
        if self.speed_up:
            return f"no one change; settling, conversion and programming all {self.speed_up:,.1f} times as fast"
        return "none: the digital work alone takes longer than the peer"


def break_even(budget: Mapping[str, float], target: float, hardware: Hardware, signals: int) -> BreakEven:
    """For a budget that exceeds `target` seconds, on a network with this many signals to convert."""
    excess = sum(budget.values()) - target

    def speed_up(*parts: str) -> float | None:
        seconds = sum(budget[part] for part in parts)
        return seconds / (seconds - excess) if seconds > excess else None

    settling, conversion, shared = speed_up("settling"), speed_up("conversion"), speed_up("conversion", "programming")
    converters = math.ceil(min(hardware.converters, signals) * shared) if shared else None
    return BreakEven(
        time_constant=hardware.resistance * hardware.capacitance / settling if settling else None,
        converter_rate=conversion / max(hardware.dac_seconds, hardware.adc_seconds) if conversion else None,
        converters=converters if converters and converters <= signals else None,
        speed_up=speed_up("settling", "conversion", "programming"),
    )
