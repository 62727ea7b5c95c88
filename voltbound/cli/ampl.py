"""`voltbound STUB -AMPL`, by which AMPL, Pyomo and JuMP call a solver."""

import os
import shlex
from pathlib import Path
from typing import Any

from voltbound.cli.common import numbers
from voltbound.cli.progress import compilation_told
from voltbound.digital.errors import InputError
from voltbound.formats.nl.reader import read_nl
from voltbound.formats.nl.solution import message, solution_text
from voltbound.formats.source import Source
from voltbound.formats.writing import check_outputs, write_text
from voltbound.parsing.words import number, unknown
from voltbound.solver.api import solve
from voltbound.solver.vertex import at_vertex

_VARIABLE = "voltbound_options"
_DEFAULTS = {key: value for key, value in (solve.__kwdefaults__ or {}).items() if key not in ("executor", "callback")}
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_NUMBERS = ("time_limit", "node_limit", "demand")  # those with no default to show their type


def answer(arguments: list[str]) -> None:
    """Solve STUB.nl and write STUB.sol. Any status is an answer, so only bad input makes the command fail."""
    words = [word for word in arguments if word not in ("-AMPL", "-s")]
    if not words:
        raise InputError("expected the name of an .nl file before -AMPL")
    try:
        inherited = shlex.split(os.environ.get(_VARIABLE, ""))
    except ValueError as error:
        raise InputError(f"{_VARIABLE}: {error}") from None
    stub, options = words[0].removesuffix(".nl"), _options(inherited + words[1:])
    model = read_nl(source := Source(stub + ".nl", ""))
    source.issue_warnings()
    check_outputs(model.problem, [stub + ".sol"], [])
    with compilation_told():
        result = at_vertex(model.problem, solve(model.problem, **options), options)
    write_text(Path(stub + ".sol"), solution_text(model, result))
    print(message(result))


def _options(words: list[str]) -> dict[str, Any]:
    """Read `key=value` and `key value` as keywords of `solve`. The last of a key counts."""
    options, rest = {}, (word for word in words if word != "=")
    for word in rest:
        key, _, text = word.partition("=")
        if (key := key.replace("-", "_")) not in _DEFAULTS:
            raise InputError(unknown("option", key, _DEFAULTS))
        try:
            options[key] = _value(key, (text or next(rest, "")).strip('"'))
        except InputError as error:
            raise InputError(f"option {key}: {error.cause}") from None
    return options


def _value(key: str, text: str) -> Any:
    if isinstance(_DEFAULTS[key], bool):
        if text.lower() not in _FLAGS:
            raise InputError(f"expected 0 or 1, found {text!r}")
        return _FLAGS[text.lower()]
    if key in _NUMBERS or isinstance(_DEFAULTS[key], int | float):
        return int(text) if text.isdecimal() and len(text) < 20 else number(text)
    return numbers(key, text) if key == "depth_tolerances" else text
