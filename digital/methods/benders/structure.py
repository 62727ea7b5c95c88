"""Recognise a model that Benders decomposition can solve.

It minimises c'x + x'Qy + g(y) subject to limits on Ax + F(y), with x continuous and y discrete.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.domain_table import extended
from voltbound.digital.model.expression import Expression
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Sum
from voltbound.digital.reformulation.lifting.builder import LiftedBuilder
from voltbound.digital.reformulation.lifting.spans import span_of
from voltbound.numerics.arrays import Floats, Indices, Mask, Matrix, as_csr, row_numbers
from voltbound.numerics.patterns import components

_MAX_IMPLIED_BOUND = 1e7  # a larger one is not used, since it would only magnify numerical errors


class Feature(NamedTuple):
    """A nonlinear function of the discrete variables, which the master holds as one more variable."""

    columns: tuple[int, ...]  # the model's variables that it depends on
    term: Sum


class Block(NamedTuple):
    """The rows and continuous variables of one independent subproblem."""

    rows: Indices
    columns: Indices


@dataclass(frozen=True)
class BendersStructure:
    """The split of a model into a master and blocks.

    `whole` is the model with the features as variables after its own, and without the products x'Qy.
    """

    whole: ConvexProgram
    master_columns: Indices  # of `whole`: y, then the features
    features: list[Feature]
    products: Matrix  # Q, with a row for each variable and a column for each master column
    nonlinear: Mask  # the problem's variables that must be fixed before the rest is linear
    master_rows: Indices
    blocks: list[Block]


def recognise(model: Model) -> BendersStructure:
    """Split the model. Raises InputError with the term or row that does not fit."""
    program, names, discrete = model.program, model.names, model.table.discrete
    count, rows, quadratic = program.variables, program.rows, program.quadratic
    first, second = row_numbers(quadratic), quadratic.indices
    if len(both := np.flatnonzero(~discrete[first] & ~discrete[second])):
        term = f"{names[first[both[0]]]}*{names[second[both[0]]]}"
        raise model.error(f"Benders decomposition needs a discrete variable in each product, and {term} has none")
    own = discrete[first] & discrete[second] & (first <= second)
    squares = zip(first[own].tolist(), second[own].tolist(), quadratic.data[own].tolist(), strict=True)
    parts = dict(model.nonlinear)
    parts[OBJECTIVE] = Sum({(i, j): q / (1 + (i == j)) for i, j, q in squares}, parts.get(OBJECTIVE, Sum({}, [])).atoms)
    features, entries = _features(model, parts)
    added = entries.matrix(rows + 1, len(features))
    mixed = ~discrete[first] & discrete[second]
    nonlinear = np.zeros(count, dtype=bool)
    nonlinear[[*second[mixed], *(j for feature in features for j in feature.columns)]] = True
    low, high = _bounds(model, nonlinear)
    free = np.full(len(features), np.inf)
    whole = ConvexProgram(
        cost=np.concatenate([program.cost, added[[rows]].toarray().ravel()]),
        quadratic=as_csr((count + len(features),) * 2),
        matrix=as_csr(sparse.hstack([program.matrix, added[:rows]])),
        lower=np.concatenate([program.lower[:rows], low, -free]),
        upper=np.concatenate([program.upper[:rows], high, free]),
        constant=program.constant,
    )
    _bound_multiplied(model, whole, features, np.unique(first[mixed]))
    master_columns = np.concatenate([np.flatnonzero(discrete), count + np.arange(len(features))])
    places = first[mixed], master_columns.searchsorted(second[mixed])
    products = as_csr((quadratic.data[mixed], places), (count, len(master_columns)))
    master_rows, blocks = _blocks(program.matrix, np.flatnonzero(~discrete))
    return BendersStructure(
        whole=whole,
        master_columns=master_columns,
        features=features,
        products=products,
        nonlinear=nonlinear,
        master_rows=master_rows,
        blocks=blocks,
    )


def _features(model: Model, parts: dict[int, Sum]) -> tuple[list[Feature], Entries]:
    """The distinct features, and their coefficients in each row and in one more row for the objective."""
    columns, entries = {name: j for j, name in enumerate(model.names)}, Entries()
    known: dict[object, int] = {}
    features: list[Feature] = []
    for row, part in parts.items():
        terms: list[tuple[float, tuple[int, ...] | Expression]] = [(a, key) for key, a in part.terms.items()]
        for coefficient, term in [*terms, *part.atoms]:
            if isinstance(term, tuple):
                key, used, text = term, term, "*".join(model.names[j] for j in term)
            else:
                key, used, text = (-1, id(term)), tuple(columns[v.name] for v in term.variables()), f"{term!r}"
            if continuous := [model.names[j] for j in used if not model.table.discrete[j]]:
                cause = f"Benders decomposition cannot take the term {text}, which is not linear in the continuous"
                raise model.error(f"{cause} {continuous[0]!r} alone", row)
            if known.setdefault(key, len(features)) == len(features):
                unit = Sum({term: 1.0}, []) if isinstance(term, tuple) else Sum({}, [(1.0, term)])
                features.append(Feature(tuple(sorted(set(used))), unit))
            entries.add(len(model.row_names) if row == OBJECTIVE else row, known[key], coefficient)
    return features, entries


def linear_rows(model: Model) -> ConvexProgram:
    """The model's program, with no limits on the rows that have nonlinear terms."""
    program, nonlinear_rows = model.program, [row for row in model.nonlinear if row != OBJECTIVE]
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[nonlinear_rows], upper[nonlinear_rows] = -np.inf, np.inf
    return ConvexProgram(
        cost=program.cost,
        quadratic=program.quadratic,
        matrix=program.matrix,
        lower=lower,
        upper=upper,
        constant=program.constant,
    )


def _bounds(model: Model, nonlinear: Mask) -> tuple[Floats, Floats]:
    """The variables' bounds, tightened by propagation for the discrete variables in nonlinear terms."""
    program, rows = linear_rows(model), len(model.row_names)
    bounds = np.array([program.lower, program.upper])
    low, high = bounds[:, rows:].copy()
    if Propagator(program, model.table).tighten(*bounds):
        low[nonlinear], high[nonlinear] = bounds[:, rows:][:, nonlinear]
    for j in np.flatnonzero(nonlinear).tolist():
        domain = model.domains[j]
        if np.isinf(high[j] - low[j]) or not (domain.integer or all(a == b for a, b in domain.pieces)):
            raise model.error(
                f"Benders decomposition needs {model.names[j]!r}, which is in a nonlinear term, to have finitely "
                "many values"
            )
    return low, high


def _bound_multiplied(model: Model, whole: ConvexProgram, features: list[Feature], multiplied: Indices) -> None:
    """Tighten in place the bounds of each x in a product, since its envelope is only as tight as they are."""
    bounds, own, ports = np.array([whole.lower, whole.upper]), whole.rows + len(model.names), whole.rows + multiplied
    builder = LiftedBuilder(model, [(low, high) for low, high in bounds[:, whole.rows : own].T.tolist()])
    bounds[:, own:] = np.array([span_of(feature.term, builder) for feature in features]).reshape(-1, 2).T
    if Propagator(whole, extended(model.table, len(features))).tighten(*bounds):
        near = np.abs(bounds[:, ports]) < _MAX_IMPLIED_BOUND
        whole.lower[ports], whole.upper[ports] = np.where(
            near, bounds[:, ports], [whole.lower[ports], whole.upper[ports]]
        )


def _blocks(matrix: Matrix, continuous: Indices) -> tuple[Indices, list[Block]]:
    """The rows with no continuous variable, and the groups of rows and continuous variables that share none."""
    part, rows = matrix[:, continuous], matrix.shape[0]
    if not len(continuous):
        return np.arange(rows), []
    links = sparse.coo_array(
        (np.ones(part.nnz), (row_numbers(part), rows + part.indices)), (rows + len(continuous),) * 2
    )
    labels = components(links)[1]
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    blocks = [Block(group[group < rows], continuous[group[group >= rows] - rows]) for group in groups]
    return np.flatnonzero(np.diff(part.indptr) == 0), [block for block in blocks if len(block.columns)]
