"""Write the `.sol` file with which a solver answers AMPL, Pyomo or JuMP. It is not MIPLIB's format of that name."""

from voltbound.formats.nl.reader import NlModel
from voltbound.results.solve import Result, facts
from voltbound.version import __version__

_PROVEN_CODES = {"optimal": 0, "infeasible": 200, "unbounded": 300}
# Modelling tools take the codes below 200 for an optimum, so no unproven point gets one.
_LIMIT_WITH_POINT, _LIMIT_WITHOUT_POINT, _FAILURE = 400, 401, 500


def message(result: Result) -> str:
    shown = dict(facts(result))
    return f"voltbound {__version__}: " + "; ".join(
        [shown["status"], *(f"{key} {shown[key]}" for key in ("objective", "bound", "engine") if key in shown)]
    )


def solution_text(model: NlModel, result: Result) -> str:
    duals, values = list((result.duals or {}).values())[: model.rows], list((result.x or {}).values())
    unproven = _LIMIT_WITH_POINT if values else _FAILURE if result.status == "inaccurate" else _LIMIT_WITHOUT_POINT
    counts = len(model.options.values), *model.options.values, model.rows, len(duals), model.columns, len(values)
    lines = message(result), "", "Options", *counts, *duals, *values
    return "".join(f"{line}\n" for line in (*lines, f"objno 0 {_PROVEN_CODES.get(result.status, unproven)}"))
