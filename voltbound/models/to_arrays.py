"""Give a model back as the arguments of `Problem.from_arrays`."""

from typing import Any

import numpy as np
from scipy import sparse

from voltbound.digital.model.model import Model
from voltbound.models.steps import VECTORS, stated


def arrays_of(model: Model) -> dict[str, Any]:
    if model.nonlinear:
        raise model.error(
            "arrays hold only linear rows and a quadratic objective, and this has other terms", min(model.nonlinear)
        )
    program, sign = model.program, -1.0 if model.maximize else 1.0
    return {vector: stated(model, vector) + 0.0 for vector in VECTORS} | {
        "A": sparse.csr_array(program.matrix, copy=True),
        "Q": sign * sparse.csr_array(program.quadratic) if program.quadratic.nnz else None,
        "integer": np.array([domain.integer for domain in model.domains], dtype=bool),
        "values": {j: list(domain.pieces) for j, domain in enumerate(model.domains) if len(domain.pieces) > 1},
        "constant": sign * float(program.constant) + 0.0,
        "maximize": model.maximize,
        "names": list(model.names),
        "row_names": list(model.row_names),
    }
