"""Read voltbound's own model format, which docs/reference/formats.md describes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.expression import Variable
from voltbound.formats.source import Source
from voltbound.formats.toml.syntax import line_of, parse, with_lowercase_keys
from voltbound.models.from_expressions import add_constraint, set_objective
from voltbound.models.problem import Problem, problem_of
from voltbound.parsing.expressions import NAME, Parser, plain_constraint
from voltbound.parsing.words import unknown

VERSION = 1
_ROW_TABLES = ("constraints", "lazy", "cuts")
_KEYS = ("version", "minimize", "maximize", "variables", *_ROW_TABLES)
_VARIABLE_KEYS = ("min", "max", "integer", "in")


def read_toml(source: Source) -> Problem:
    model = with_lowercase_keys(parse(source))
    with _errors_at(source, "version"):
        if model.get("version", VERSION) != VERSION:
            raise InputError(f"this release reads version {VERSION} of the format, not {model['version']!r}")
    for key, value in model.items():
        with _errors_at(source, key):
            if key not in _KEYS:
                raise InputError(unknown("key", key, _KEYS))
            if key in ("variables", *_ROW_TABLES) and not isinstance(value, dict):
                raise InputError(f"{key} must be a table, headed [{key}]")
    senses = [key for key in ("minimize", "maximize") if key in model]
    if len(senses) != 1:
        line = line_of(source, "maximize") or line_of(source, "minimize") or 1
        raise source.error("give exactly one of minimize and maximize, above the first [table]", line)

    builder, variables = Builder(maximize=senses == ["maximize"]), {}
    for name, settings in model.get("variables", {}).items():
        with _errors_at(source, "variables", name):
            variables[name] = _variable(name, settings)
            builder.add_variable(name, variables[name].domain)
    parser = Parser(variables)
    with _errors_at(source, senses[0]):
        set_objective(builder, parser.expression(_text(senses[0], model[senses[0]])))
    for table in _ROW_TABLES:
        for name, text in model.get(table, {}).items():
            if name not in builder.rows and isinstance(text, str) and (row := plain_constraint(text, builder.columns)):
                builder.add_row(name, *row)
                continue
            with _errors_at(source, table, name):
                add_constraint(builder, name, parser.constraint(_text(name, text)))
    if builder.nonlinear_rows:
        builder.line_of_row = partial(_line_of_row, source)
    return problem_of(builder.model(source.path, line_of(source, senses[0])))


def _line_of_row(source: Source, name: str) -> int | None:
    model = with_lowercase_keys(parse(source))
    return line_of(source, next(table for table in _ROW_TABLES if name in model.get(table, {})), name)


def _variable(name: str, settings: Any) -> Variable:
    if not re.fullmatch(NAME, name):
        raise InputError(f"{name!r} cannot name a variable: use letters, digits and _, and no digit first")
    if not isinstance(settings, dict):
        raise InputError(f"variable {name!r} needs a table such as {{ min = 0, max = 1 }}, found {settings!r}")
    for key in (settings := with_lowercase_keys(settings)):
        if key not in _VARIABLE_KEYS:
            raise InputError(f"variable {name!r}: {unknown('key', key, _VARIABLE_KEYS)} (min, max, integer, in)")
    integer, values = settings.get("integer", False), settings.get("in")
    if not isinstance(integer, bool):
        raise InputError(f"variable {name!r}: integer is true or false, found {integer!r}")
    if values is not None and not (isinstance(values, list) and values):
        raise InputError(f"variable {name!r}: in is a list of points and intervals, such as [0, [20, 45]]")
    return Variable(name, min=settings.get("min"), max=settings.get("max"), integer=integer, values=values)


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key!r} must be an expression in quotes, found {value!r}")
    return value


@contextmanager
def _errors_at(source: Source, *keys: str) -> Iterator[None]:
    """Give any InputError the file and the line of this path of keys."""
    try:
        yield
    except InputError as error:
        raise source.error(error.cause, line_of(source, *keys)) from None
