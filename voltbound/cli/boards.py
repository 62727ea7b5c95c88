"""The commands for a board behind a serial port."""

import json
import os
from contextlib import closing, suppress
from typing import Annotated

import typer

from voltbound.cli.common import DemandOption, FileArgument, JsonOption, SeedOption, read_model
from voltbound.digital.errors import InputError

_Network = Annotated[str, typer.Option(metavar="FAMILY", help="A family of op-amps, such as opamp or projection.")]
_Hardware = Annotated[
    str, typer.Option(metavar="PRESET|FILE", help="The parts and converters, such as bench, or a TOML file.")
]


def emulate(
    file: FileArgument,
    network: _Network = "opamp",
    hardware: _Hardware = "bench",
    seed: SeedOption = 0,
    demand: DemandOption = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND:...",
            help="drop:N, checksum:N, silent:N, stuck:DAC2[:CODE], swap:ADC0:ADC1 or resistor:R7:1.2. Repeat for more.",
        ),
    ] = None,
) -> None:
    """Stand in for a model's board on a pseudo-terminal, until Ctrl-C.

    The first line of output is the path to give to --engine serial:PORT.
    """
    if not hasattr(os, "openpty"):
        raise InputError("emulate needs a pseudo-terminal, which this system does not have")
    with suppress(KeyboardInterrupt):
        from voltbound.analog.serial.terminal import PseudoTerminal
        from voltbound.arguments import prepared
        from voltbound.circuit_tools.bring_up import emulator_of

        emulator = emulator_of(prepared(read_model(file), demand), network, hardware, seed, fault or ())
        try:
            terminal = PseudoTerminal()
        except OSError as error:
            raise InputError(f"no pseudo-terminal can be opened: {error.strerror}") from None
        with closing(terminal):
            counts = "DACs: {}; ADCs: {}; switch lines: {}".format(*emulator.design.counts)
            print(f"{terminal.path}\nwiring {emulator.design.code}; {counts}", flush=True)
            terminal.serve(emulator.answer)


def selftest(
    file: FileArgument,
    engine: Annotated[str, typer.Option(metavar="serial:PORT", help="The board.")],
    network: _Network = "opamp",
    hardware: _Hardware = "bench",
    demand: DemandOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure a board through its converters, and name the channel or the part that is wrong.

    Exits 0 if it finds no fault, 1 if it finds any, and 2 on bad input or with another model's board.
    """
    from voltbound.arguments import prepared
    from voltbound.circuit_tools import bring_up

    found = bring_up.selftest(prepared(read_model(file), demand), engine, network, hardware)
    print(json.dumps(found.to_dict(), allow_nan=False) if as_json else found)
    raise typer.Exit(0 if found.passed else 1)
