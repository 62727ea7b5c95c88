"""`voltbound STUB -AMPL`, by which AMPL, Pyomo and JuMP call a solver. Its flags are those of AMPL's solvers."""

import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from voltbound.circuits.text import printable
from voltbound.cli.common import numbers
from voltbound.cli.progress import compilation_told
from voltbound.digital.errors import InputError
from voltbound.formats.nl.reader import read_nl
from voltbound.formats.nl.solution import message, own_values, solution_text
from voltbound.formats.source import Source
from voltbound.formats.statement import digits
from voltbound.formats.writing import check_outputs, failures_deferred, write_text
from voltbound.parsing.words import number, unknown
from voltbound.solver.api import solve
from voltbound.solver.vertex import at_vertex

_VARIABLE = "voltbound_options"
_NOT_OPTIONS = ("executor", "callback", "steps")
_DEFAULTS = {key: value for key, value in (solve.__kwdefaults__ or {}).items() if key not in _NOT_OPTIONS}
_DEFAULTS["wantsol"] = 0
_OUTPUTS = ("solution", "certificate", "report", "waveforms")
_WRITE, _VALUES, _DUALS, _SILENT = 1, 2, 4, 8  # the bits of wantsol
_WANTSOL = (
    "Without -AMPL, the sum of: 1 to write STUB.sol, 2 to print the variables, 4 to print the duals, and 8 to leave "
    "out the message."
)
_USAGE = f"""usage: voltbound [flags] STUB [-AMPL] [key=value ...]

Solve STUB.nl. With -AMPL, write the answer to STUB.sol. The variable {_VARIABLE} may hold further options.

  -=  list the options
  -?  show this text
  -e  do not echo the options, which is the default
  -s  write STUB.sol without -AMPL, as wantsol=1 does
  -v  show the version

voltbound --help lists the other commands."""
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_NUMBERS = ("time_limit", "node_limit", "pass_limit", "demand")  # those with no default to show their type


def answer(arguments: list[str]) -> None:
    """Solve STUB.nl. Any status is an answer, so only bad input or an unwritten output makes the command fail."""
    if "-?" in arguments or "-=" in arguments:
        print(_USAGE if "-?" in arguments else _described_options())
        return
    called = any(word.startswith("-AMPL") for word in arguments)
    words = [word for word in arguments if word not in ("-s", "-e", "--") and not word.startswith("-AMPL")]
    if not words:
        raise InputError("expected the name of an .nl file; voltbound -? shows the usage")
    try:
        inherited = shlex.split(os.environ.get(_VARIABLE, ""))
    except ValueError as error:
        raise InputError(f"{_VARIABLE}: {error}") from None
    stub, options = words[0].removesuffix(".nl"), _options(inherited + words[1:])
    wantsol = options.pop("wantsol", 0) | (_WRITE if "-s" in arguments else 0)
    _solve(stub, options, _WRITE if called else wantsol)


def _solve(stub: str, options: dict[str, Any], wantsol: int) -> None:
    model = read_nl(source := Source(stub + ".nl", ""))
    source.issue_warnings()
    path = Path(stub + ".sol") if wantsol & _WRITE else None
    check_outputs(model.problem, [path, *map(options.get, _OUTPUTS)], [])
    with failures_deferred():
        with compilation_told():
            result = at_vertex(model.problem, solve(model.problem, **options), options)
        if path:
            write_text(path, solution_text(model, result))
        if not wantsol & _SILENT:
            print(message(result))
        values, duals = own_values(model, result)
        if wantsol & _VALUES and values:
            print(_table("variable", "value", model.problem.names, values))
        if wantsol & _DUALS and duals:
            print(_table("constraint", "dual value", model.problem.row_names, duals))


def _table(kind: str, heading: str, names: Sequence[str], values: list[float]) -> str:
    rows = [(kind, heading), *zip(map(printable, names), map(digits, values), strict=False)]
    width = max(len(name) for name, _ in rows)
    return "".join(f"\n{name:{width}}  {value}" for name, value in rows)


def _described_options() -> str:
    """Each option, with the words that `solve` has for it."""
    text = re.sub(r"\n {12}", " ", solve.__doc__ or "").replace("`", "")
    described = dict(re.findall(r"^ {8}(\w+): (.*)$", text, re.MULTILINE)) | {"wantsol": _WANTSOL}
    width = max(map(len, _DEFAULTS))
    return "\n".join(f"{key:{width}}  {described.get(key, '')}" for key in sorted(_DEFAULTS))


def _options(words: list[str]) -> dict[str, Any]:
    """Read `key=value` and `key value` as keywords of `solve`, or `wantsol`. The last of a key counts."""
    options, rest = {}, (word for word in words if word != "=")
    for word in rest:
        key, _, text = word.partition("=")
        if (key := key.replace("-", "_")) not in _DEFAULTS:
            raise InputError(unknown("option", key, _DEFAULTS))
        try:
            options[key] = _value(key, (text or next(rest, "").removeprefix("=")).strip('"'))
        except InputError as error:
            raise InputError(f"option {key}: {error.cause}") from None
    return options


def _value(key: str, text: str) -> Any:
    if key == "wantsol" and not re.fullmatch("[0-9]|1[0-5]", text):
        raise InputError(f"expected a whole number from 0 to 15, found {text!r}")
    if isinstance(_DEFAULTS[key], bool):
        if text.lower() not in _FLAGS:
            raise InputError(f"expected 0 or 1, found {text!r}")
        return _FLAGS[text.lower()]
    if key in _NUMBERS or isinstance(_DEFAULTS[key], int | float):
        return int(text) if text.isdecimal() and len(text) < 20 else number(text)
    return numbers(key, text) if key == "depth_tolerances" else text
