"""The command line. Each command imports what it needs, so that `--help` is quick."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from voltbound.cli import (
    boards,
    cells,
    circuits,
    comparing,
    compiling,
    converting,
    sensitivities,
    setup,
    solving,
    studying,
    verifying,
)
from voltbound.cli.common import tell, warnings_told
from voltbound.cli.streams import guarded_streams
from voltbound.digital.engines.highs.interruption import runs_left_behind
from voltbound.digital.errors import InputError, VoltboundError
from voltbound.version import __version__

_YOUNG_OBJECTS = 200_000  # between collections; the default would scan the imported modules hundreds of times

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS = (
    solving.solve,
    verifying.verify,
    comparing.compare,
    converting.convert,
    circuits.netlist,
    circuits.simulate,
    sensitivities.sensitivity,
    studying.study,
    studying.design,
    cells.check_cells,
    boards.emulate,
    boards.selftest,
    setup.examples,
    setup.doctor,
    compiling.compile,
)
for _command in _COMMANDS:
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"voltbound {__version__}")
        raise typer.Exit


@app.callback()
def _voltbound(
    version: Annotated[
        bool, typer.Option("--version", "-v", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Simulated circuits solve the relaxations; a digital controller proves the optimum.

    AMPL, Pyomo and JuMP call it as: voltbound STUB -AMPL [KEY=VALUE ...]. See voltbound -? for that.
    """


@contextmanager
def _terminating_gently() -> Iterator[None]:
    """Both signals act as Ctrl-C does, even in a script's background job, which starts with SIGINT ignored."""
    earlier = {sign: signal.signal(sign, signal.default_int_handler) for sign in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for sign, handler in earlier.items():
            signal.signal(sign, handler)


def main() -> None:
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not cost the result
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # a last collection would only delay the exit
    try:
        with guarded_streams():
            _run(sys.argv[1:])
    except SystemExit as end:
        if runs_left_behind() and isinstance(end.code, int):
            os._exit(end.code)
        raise


def _run(arguments: list[str]) -> None:
    try:
        with warnings_told(), _terminating_gently():
            if _calls_a_solver(arguments):
                from voltbound.cli.ampl import answer

                answer(arguments)
                sys.exit(0)
            app(prog_name="voltbound")
    except VoltboundError as error:
        tell("error", str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)


def _calls_a_solver(arguments: list[str]) -> bool:
    """Whether the arguments are those of an AMPL solver, and not one of our commands."""
    if any(word.startswith("-AMPL") for word in arguments):
        return True
    if not arguments or (first := arguments[0]) in (command.__name__.replace("_", "-") for command in _COMMANDS):
        return False
    return first in ("-=", "-?", "-s", "-e") or first.endswith(".nl") or os.access(first + ".nl", os.F_OK)
