"""Rays of a convex program from presolve: those that propagation finds, and those of the reduced program."""

from dataclasses import replace

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.certifier import Certifier
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.mip.presolve.elimination import restore_multipliers
from voltbound.digital.mip.presolve.reduction import Reduction
from voltbound.digital.model.domain_table import continuous
from voltbound.numerics.arrays import submatrix


def refuted_by_propagation(program: ConvexProgram) -> bool:
    """Whether propagating the bounds gives a Farkas ray that passes the usual check."""
    y = Propagator(program, continuous(program.variables)).refutation(program.lower, program.upper)
    if y is None or not (rows := y != 0).any():
        return False
    # The check needs a scaling, which is quicker to find for the few rows that take part.
    columns = np.zeros(program.variables, dtype=bool)
    columns[program.matrix.indices[rows.repeat(np.diff(program.matrix.indptr))]] = True
    ports = np.concatenate([rows, columns])
    part = replace(
        program,
        cost=program.cost[columns],
        quadratic=submatrix(program.quadratic, columns, columns),
        matrix=submatrix(program.matrix, rows, columns),
        lower=program.lower[ports],
        upper=program.upper[ports],
    )
    return Certifier(part, equilibrate(part)).farkas(y[rows]) is not None


def holds_on_original(reduction: Reduction, proof: Relaxation) -> bool:
    """Whether a ray of the reduced program, after postsolve, passes the check on the original one."""
    original = reduction.original
    if proof.ray is None:
        return False
    certifier = Certifier(original, equilibrate(original))
    if proof.outcome == "unbounded":
        direction = np.zeros(original.variables)
        direction[reduction.kept] = proof.ray
        return certifier.descent(direction) is not None
    rows = np.zeros(original.rows)
    rows[~reduction.postsolve.dropped] = proof.ray
    y = np.concatenate([rows, -(rows @ original.matrix)])
    restore_multipliers(original.by_rows, reduction.postsolve, y)
    return certifier.farkas(y) is not None
