"""Choose the solvers of a comparison, and run any of them through one call."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from voltbound.analog.spice.library import find_library
from voltbound.arguments import HardwareChoice, hardware_of
from voltbound.comparison.peers import PEERS, is_installed
from voltbound.comparison.solver_result import Limits, SolverResult, UnsupportedError
from voltbound.digital.engines.factory import TIMINGS
from voltbound.digital.errors import InputError
from voltbound.digital.methods.selection import METHODS
from voltbound.models.problem import Problem, model_of
from voltbound.parsing.words import unknown
from voltbound.solver.api import solve

OwnPeer: TypeAlias = Callable[[str, float, float], Mapping[str, Any]]
_ENGINES = ("spice", "ode", "highs")


class ComparedSolver(NamedTuple):
    """One solver of a comparison: voltbound with some options, a built-in peer, or a user's function."""

    name: str
    flags: dict[str, Any] | None = None  # keywords of `solve`; None for a peer
    function: OwnPeer | None = None  # only for a user's own peer

    def run(self, problem: Problem, limits: Limits) -> SolverResult:
        """Solve in this process."""
        gap, limit, feasibility = limits
        try:
            if self.flags is not None:
                result = solve(problem, gap=gap, abs_gap=gap, feasibility=feasibility, time_limit=limit, **self.flags)
                return SolverResult(
                    result.status,
                    objective=result.objective,
                    bound=result.bound,
                    nodes=result.nodes,
                    seconds=result.seconds,
                    modelled_seconds=result.modelled_seconds,
                    note=None if result.proven else result.stop.replace("_", " "),
                    modelled_joules=result.modelled_joules,
                    budget=result.budget,
                    timing=result.timing,
                )
            if self.function:
                return _run_own_peer(self.function, str(model_of(problem).path), gap, limit)
            return PEERS[self.name](model_of(problem).equivalent(), limits)
        except (UnsupportedError, InputError) as refusal:
            return SolverResult("unsupported", note=getattr(refusal, "cause", str(refusal)))


def _run_own_peer(function: OwnPeer, path: str, gap: float, limit: float) -> SolverResult:
    began = time.perf_counter()
    answer = function(path, gap, limit)
    seconds = time.perf_counter() - began
    objective, bound = (None if answer.get(key) is None else float(answer[key]) for key in ("objective", "bound"))
    if answer["status"] == "optimal" and not (objective is not None and math.isfinite(objective)):
        raise ValueError("the status is optimal, with no objective")
    objective, bound = (value if value is not None and math.isfinite(value) else None for value in (objective, bound))
    nodes = None if answer.get("nodes") is None else int(answer["nodes"])
    return SolverResult(str(answer["status"]), objective=objective, bound=bound, nodes=nodes, seconds=seconds)


def ours(
    engines: Iterable[str] | None,
    hardware: Iterable[HardwareChoice] | None,
    methods: Iterable[str],
    seed: int,
    timing: str,
) -> list[ComparedSolver]:
    """voltbound with each combination of options. The default hardware is `ideal`, and on `ode` also `bench`."""
    chosen = [name for name in _ENGINES if name != "spice" or find_library()] if engines is None else list(engines)
    kinds = [(hardware_of(choice), choice) for choice in (("ideal", "bench") if hardware is None else hardware)]
    solvers = {}
    for engine, (sheet, choice), method in product(chosen, kinds, list(methods)):
        for kind, name, known in (
            ("engine", engine, _ENGINES),
            ("method", method, METHODS),
            ("timing", timing, TIMINGS),
        ):
            if name not in known:
                raise InputError(f"{kind} must be one of {', '.join(known)}; found {name!r}")
        ideal = sheet.ideal or engine == "highs" or (hardware is None and engine != "ode")
        label = " ".join([f"voltbound {engine}", *[sheet.name] * (not ideal), *[method] * (method != "auto")])
        flags = {"engine": engine, "method": method, "hardware": "ideal" if ideal else choice, "seed": seed}
        flags["timing"] = "auto" if engine == "highs" else timing
        solvers[label] = ComparedSolver(label, flags)
    return list(solvers.values())


def peers(named: Iterable[str | OwnPeer] | None) -> list[ComparedSolver]:
    """HiGHS and the named peers, by default all that are installed. A user's own is a function or "module:function"."""
    solvers, spellings = {"HiGHS": ComparedSolver("HiGHS")}, {name.lower(): name for name in PEERS}
    for peer in [name for name in PEERS if is_installed(name)] if named is None else named:
        if callable(peer) or ":" in str(peer):
            name = getattr(peer, "__name__", type(peer).__name__) if callable(peer) else peer
            while name in solvers or name in PEERS:
                name += "'"
            solvers[name] = ComparedSolver(name, function=peer if callable(peer) else _imported(peer))
        elif (name := spellings.get(str(peer).lower(), "")) and is_installed(name):
            solvers[name] = ComparedSolver(name)
        elif name:
            raise InputError(f'{name} is not installed; in a clone of voltbound, run: pip install ".[peers]"')
        else:
            raise InputError(f"{unknown('peer', str(peer), PEERS)} (give {', '.join(PEERS)} or module:function)")
    return list(solvers.values())


def _imported(name: str) -> OwnPeer:
    module, _, attribute = name.partition(":")
    try:
        function: OwnPeer = getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"cannot load the peer {name!r}: {error}") from None
    return function
