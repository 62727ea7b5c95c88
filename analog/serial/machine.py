"""The machine that is a board behind a serial port."""

import time

from voltbound.analog.machine import MachineError, Reading
from voltbound.analog.serial.design import Design
from voltbound.analog.serial.driver import Driver
from voltbound.analog.serial.link import BoardError, Link, open_port
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources

_SUSPECT_PASSES = 1000  # a relaxation that takes this many is reason to test the board


class SerialMachine:
    """Every run starts from the discharged state."""

    name = "serial"

    def __init__(self, path: str, family: Family, hardware: Hardware) -> None:
        self.path, self._family, self._hardware, self.passes = path, family, hardware, 0
        self.link: Link | None = None
        self._driver: Driver | None = None
        self._faults: list[str] | None = None  # that the self-test found, once it has run

    def connect(self) -> None:
        self.link = self.link or Link(open_port(self.path))

    def resume(self) -> None:
        """Note that a new relaxation begins."""
        self.passes = 0

    def load(self, network: Network) -> None:
        assert self.link
        driver = Driver(self.link, Design(network, self._family, self._hardware))
        driver.identify()
        self._driver = driver

    def set_sources(self, sources: Sources) -> None:
        self._sources = sources

    def discharge(self) -> None:
        """The board does so before each run."""

    def settle(self, duration: float, deadline: float) -> Reading:
        assert self._driver
        if time.monotonic() + duration > deadline:
            raise MachineError("the run would not end in time")
        self.passes += 1
        if self.passes == _SUSPECT_PASSES:
            self.check()
        design = self._driver.design
        codes, states = design.outputs(self._sources)
        return Reading(*design.channels.signals(self._driver.run(codes, states, duration) * design.adc_volts, states))

    def check(self) -> None:
        """Raise BoardError if the board fails its self-test, which runs only once."""
        from voltbound.analog.serial.selftest import examine

        if self._faults is None and self._driver:
            self._faults = [fault.text for fault in examine(self._driver).faults]
        if self._faults:
            raise BoardError(f"the board fails its self-test: {'; '.join(self._faults)}")

    def close(self) -> None:
        if self.link:
            self.link.close()
