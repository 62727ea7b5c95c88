"""Write the `.sol` file with which a solver answers AMPL, Pyomo or JuMP. It is not MIPLIB's format of that name."""

from voltbound.formats.nl.reader import NlModel
from voltbound.results.solve import Result, facts
from voltbound.version import __version__

_PROVEN_CODES = {"optimal": 0, "infeasible": 200, "unbounded": 300}
# Modelling tools take the codes below 200 for an optimum, so no unproven point gets one.
_LIMIT_WITH_POINT, _LIMIT_WITHOUT_POINT, _FAILURE = 400, 470, 500
_REAL_SUFFIX_OF_VARIABLES = 4
_VBTOL_PLACES = 2  # the tolerance counts as this many options


def message(result: Result) -> str:
    shown = dict(facts(result))
    return f"voltbound {__version__}: " + "; ".join(
        [shown["status"], *(f"{key} {shown[key]}" for key in ("objective", "bound", "engine") if key in shown)]
    )


def own_values(model: NlModel, result: Result) -> tuple[list[float], list[float]]:
    """The values of the file's own variables, and the duals of its own rows. Either list may be empty."""
    return list((result.x or {}).values())[: model.columns], list((result.duals or {}).values())[: model.rows]


def solution_text(model: NlModel, result: Result) -> str:
    """The layout is that of AMPL's solver library (ASL). It is always text, which every reader accepts."""
    (values, duals), (options, vbtol) = own_values(model, result), model.options
    lines: list[object] = [message(result), ""]
    if options:  # with none, the counts are left out too
        lines += ["Options", len(options) + (0 if vbtol is None else _VBTOL_PLACES), *options]
        lines += [model.rows, len(duals), model.columns, len(values), *([] if vbtol is None else [vbtol])]
    lines += [*duals, *values, f"objno 0 {_result_number(result)}"]
    if model.wants_suffixes and (costs := list((result.reduced_costs or {}).values())[: model.columns]):
        lines += _suffix("rc", costs)
    return "".join(f"{line}\n" for line in lines)


def _result_number(result: Result) -> int:
    if result.proven:
        return _PROVEN_CODES[result.status]
    if result.x is not None:
        return _LIMIT_WITH_POINT
    return _FAILURE if result.status == "inaccurate" else _LIMIT_WITHOUT_POINT


def _suffix(name: str, values: list[float]) -> list[str]:
    """The name's length counts C's closing zero, and no table follows. Zeros are listed, or Pyomo would lack them."""
    header = f"suffix {_REAL_SUFFIX_OF_VARIABLES} {len(values)} {len(name) + 1} 0 0"
    return [header, name, *(f"{j} {value}" for j, value in enumerate(values))]
