"""A short code for a problem's contents, the same in every process and wherever its file lies."""

import hashlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from voltbound.circuits.hardware.data_sheet import IDEAL, PARAMETERS, Hardware, PartModel
from voltbound.circuits.hardware.presets import PRESETS
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.tree import distinct_nodes
from voltbound.digital.model.tree_model import AnyModel, TreeModel
from voltbound.numerics.arrays import Matrix

# The hardware parameters of version 1 of the study CSV. This list never grows.
_FIRST_PARAMETERS = frozenset(
    [
        "tolerance",
        "full_scale",
        "resistance",
        "capacitance",
        "leak",
        "diode",
        "diode_drop",
        "diode_emission",
        "adc_noise",
    ]
    + [f"amplifier_{name}" for name in ("gain", "bandwidth", "offset", "rails", "power")]
    + [f"{converter}_{name}" for converter in ("dac", "adc") for name in ("bits", "range", "time", "energy")]
    + ["coefficient_time", "coefficient_energy"]
)


class _Verbatim(str):
    """Text that is hashed as it stands, without quotes."""

    __repr__ = str.__str__


def identifying_parameters(hardware: Hardware, swept: Collection[str]) -> dict[str, Any]:
    """Return the hardware parameters that enter a study's fingerprint.

    A parameter that was added later counts only where the user changed it from the preset's value. So a study still
    resumes after the presets gain parameters.
    """
    return {
        name: _Verbatim(value.identity) if isinstance(value, PartModel) else value
        for name in PARAMETERS
        if name not in swept
        and (value := getattr(hardware, name))
        != getattr(IDEAL if name in _FIRST_PARAMETERS else PRESETS[hardware.base], name)
    }


def fingerprint(model: AnyModel | None, *circumstances: dict[str, Any]) -> str:
    """Hash a model and settings. The code begins with a letter, so that no spreadsheet takes it for a number."""
    digest = hashlib.sha256(repr([sorted(settings.items()) for settings in circumstances]).encode())
    for part in (model.names, model.maximize, *_contents(model)) if model else ():
        digest.update(part.astype("<f8").tobytes() if isinstance(part, np.ndarray) else ascii(part).encode())
    return f"s{digest.hexdigest()[:11]}"


def _contents(model: AnyModel) -> Iterator[Any]:
    if isinstance(model, TreeModel):
        numbers = {node: k for k, node in enumerate(distinct_nodes(model.root))}
        for node in numbers:
            yield from (*_entries(node.matrix), node.inherited, node.cost, node.constant, node.lower, node.upper)
            yield node.domains, node.fan and ([numbers[child] for child in node.fan.children], node.fan.weights)
        return
    program = model.program
    yield from (*_entries(program.matrix), *_entries(program.quadratic), program.cost, program.lower, program.upper)
    yield program.constant, tuple(model.domains)
    for row, part in sorted(model.nonlinear.items()):
        yield row, sorted(part.terms.items()), [(weight, _prefix_notation(atom)) for weight, atom in part.atoms]


def _entries(matrix: Matrix) -> tuple[Any, ...]:
    return matrix.indptr, matrix.indices, matrix.data


def _prefix_notation(term: Operand) -> list[Any]:
    words: list[Any] = []
    pending = [term]
    while pending:
        part = pending.pop()
        if isinstance(part, Expression) and not isinstance(part, Variable):
            words.append((part.operator, len(part.operands)))
            pending += part.operands
        else:
            words.append(part.name if isinstance(part, Variable) else part)
    return words
