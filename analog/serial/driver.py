"""Drive a board by the protocol's requests: identify it, set its codes and switches, run it and read it."""

import numpy as np

from voltbound.analog.serial.design import Design
from voltbound.analog.serial.link import BoardError, Link
from voltbound.analog.serial.protocol import MOST_CODES, MOST_SWITCHES, NAME, VERSION
from voltbound.circuits.text import label
from voltbound.numerics.arrays import Indices, Mask


class WrongBoardError(Exception):
    """The board speaks another protocol, or holds another wiring."""


class Driver:
    def __init__(self, link: Link, design: Design) -> None:
        self._link, self.design = link, design

    def identify(self) -> None:
        """Raise WrongBoardError unless the board is that of the design."""
        fields, design = self._link.ask("ID"), self.design
        if fields[:2] != (NAME, str(VERSION)):
            raise WrongBoardError(f"the board speaks {label(' '.join(fields[:2]))!r}, and not '{NAME} {VERSION}'")
        if fields[2:] != (design.code, *map(str, design.counts)):
            found, wanted = label(" ".join(fields[2:]), 60), " ".join(map(str, (design.code, *design.counts)))
            raise WrongBoardError(
                f"the board holds the wiring {found!r}, and this model needs {wanted!r} with the network"
                f" {design.network.form} and the hardware {design.hardware.name}"
            )

    def run(self, codes: Indices, states: Mask, duration: float) -> Indices:
        """Run from the discharged state, and return the code of each ADC.

        Every setting is sent each time, so that a board which has been reset loses nothing.
        """
        ask, adcs, limit = self._link.ask, self.design.counts[1], self.design.adc_limit
        for first in range(0, len(codes), MOST_CODES):
            ask("DAC", first, *codes[first : first + MOST_CODES].tolist())
        for first in range(1, len(states), MOST_SWITCHES):  # the board works the discharge itself
            ask("SW", first, "".join("01"[on] for on in states[first : first + MOST_SWITCHES].tolist()))
        ask("RUN", max(round(duration * 1e9), 1), wait=duration)
        read: list[int] = []
        for first in range(0, adcs, MOST_CODES):
            fields = ask("ADC", first, count := min(MOST_CODES, adcs - first))
            read += [int(code) for code in fields if code.removeprefix("-").isdigit() and -limit <= int(code) < limit]
            if len(fields) != count or len(read) != first + count:
                wanted = f"{count} codes from {-limit} to {limit - 1}"
                raise BoardError(f"the board answered ADC with {label(' '.join(fields), 60)!r}, and not {wanted}")
        return np.array(read, dtype=np.int64)
