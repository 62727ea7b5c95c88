"""What both ends of a serial line know of a board: its nominal circuit, its channels and the size of a code."""

import hashlib
from functools import cached_property

import numpy as np

from voltbound.circuits.circuit import Settings
from voltbound.circuits.export.channels import BoardChannels
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.imperfections import with_stock_values
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats, Indices, Mask

_DIGITS = 16  # of the code of a wiring


class Design:
    """`dac_volts` and `adc_volts` are the volts of one code at each terminal. The converters must have finite bits."""

    def __init__(self, network: Network, family: Family, hardware: Hardware) -> None:
        self.network, self.hardware, self.nominal = network, hardware, family.build(network, hardware)
        self.circuit = with_stock_values(self.nominal, hardware)
        self.channels = channels = BoardChannels(self.nominal)
        self.dac_volts = hardware.dac_step * hardware.full_scale * channels.dac_gains
        self.adc_volts = hardware.adc_step * hardware.full_scale / channels.adc_gains
        self.dac_limit, self.adc_limit = 2 ** int(hardware.dac_bits - 1), 2 ** int(hardware.adc_bits - 1)
        self.counts = len(channels.dacs), len(channels.adcs), len(channels.switches)

    @cached_property
    def code(self) -> str:
        """A hash of every part, connection and channel, by which a board states its wiring."""
        words = [f"{self.dac_limit} {self.adc_limit}", *(f"{each.name} {each.net}" for each in self.channels)]
        words += [f"{volts:.5g}" for volts in (*self.dac_volts, *self.adc_volts)]
        names = self.circuit.net_names
        words += sorted(
            f"{parts.kind} {value:.5g} {' '.join(names[net] for net in nets)}"
            for parts in self.circuit.parts
            for value, nets in zip(parts.values.tolist(), parts.pins.T.tolist(), strict=True)
        )
        return hashlib.sha256("\n".join(words).encode()).hexdigest()[:_DIGITS]

    def outputs(self, sources: Sources) -> tuple[Indices, Mask]:
        """The code of each DAC, and the state of each switch line."""
        volts, states = self.channels.outputs(sources)
        return codes_of(volts / self.dac_volts, self.dac_limit), states

    def settings(self, codes: Floats | Indices, states: Mask) -> Settings:
        settings = self.channels.settings(codes * self.dac_volts, states)
        settings.on[self.nominal.idle_gates] = True  # a board has no switch for them
        return settings


def codes_of(steps: Floats, limit: int) -> Indices:
    """Round and clip as a two's-complement converter does."""
    return np.rint(np.nan_to_num(steps)).clip(-limit, limit - 1).astype(np.int64)
