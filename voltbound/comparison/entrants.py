"""The solvers of a comparison."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from analog.spice.library import find_library
from digital.errors import InputError
from digital.methods import METHODS
from digital.model.problem import Problem
from digital.nested.problem import TreeProblem
from voltbound.api import solve
from voltbound.comparison.peers import PEERS, Outcome, UnsupportedError, is_installed
from voltbound.formats.text import unknown
from voltbound.hardware import HardwareChoice, hardware_of

OwnPeer: TypeAlias = Callable[[str, float, float], Mapping[str, Any]]
_ENGINES = ("spice", "ode", "highs")


class Entrant(NamedTuple):
    """One of ours has `flags`; a peer has none, and a user's own has its `function`."""

    name: str
    flags: dict[str, Any] | None = None
    function: OwnPeer | None = None

    def run(self, problem: Problem, gap: float, limit: float) -> Outcome:
        try:
            if self.flags is not None:
                result = solve(problem, gap=gap, abs_gap=gap, time_limit=limit, **self.flags)
                figures = result.objective, result.bound, result.nodes, result.seconds, result.modelled_seconds
                return Outcome(result.status, *figures, None if result.proven else result.stop.replace("_", " "))
            if self.function:
                return _own(self.function, str(problem._path), gap, limit)
            return PEERS[self.name](problem._equivalent() if isinstance(problem, TreeProblem) else problem, gap, limit)
        except (UnsupportedError, InputError) as refusal:
            return Outcome("unsupported", note=getattr(refusal, "cause", str(refusal)))


def _own(function: OwnPeer, path: str, gap: float, limit: float) -> Outcome:
    began = time.perf_counter()
    answer = function(path, gap, limit)
    seconds = time.perf_counter() - began
    objective, bound = (None if answer.get(key) is None else float(answer[key]) for key in ("objective", "bound"))
    if answer["status"] == "optimal" and not (objective is not None and math.isfinite(objective)):
        raise ValueError("the status is optimal, with no objective")
    objective, bound = (value if value is not None and math.isfinite(value) else None for value in (objective, bound))
    nodes = None if answer.get("nodes") is None else int(answer["nodes"])
    return Outcome(str(answer["status"]), objective, bound, nodes, seconds)


def ours(
    engines: Iterable[str] | None, hardware: Iterable[HardwareChoice] | None, methods: Iterable[str], seed: int
) -> list[Entrant]:
    """Unless the hardware is named, `ode` alone also runs on the bench."""
    chosen = [name for name in _ENGINES if name != "spice" or find_library()] if engines is None else list(engines)
    kinds = [(hardware_of(choice), choice) for choice in (("ideal", "bench") if hardware is None else hardware)]
    entrants = {}
    for engine, (sheet, choice), method in product(chosen, kinds, list(methods)):
        for kind, name, known in (("engine", engine, _ENGINES), ("method", method, METHODS)):
            if name not in known:
                raise InputError(f"{kind} must be one of {', '.join(known)}; found {name!r}")
        perfect = sheet.ideal or engine == "highs" or (hardware is None and engine != "ode")
        label = " ".join([f"voltbound {engine}", *[sheet.name] * (not perfect), *[method] * (method != "auto")])
        flags = {"engine": engine, "method": method, "hardware": "ideal" if perfect else choice, "seed": seed}
        entrants[label] = Entrant(label, flags)
    return list(entrants.values())


def peers(named: Iterable[str | OwnPeer] | None) -> list[Entrant]:
    """HiGHS always runs. A user's own is a function, or its name as module:function."""
    entrants, spellings = {"HiGHS": Entrant("HiGHS")}, {name.lower(): name for name in PEERS}
    for peer in [name for name in PEERS if is_installed(name)] if named is None else named:
        if callable(peer) or ":" in str(peer):
            name = getattr(peer, "__name__", type(peer).__name__) if callable(peer) else peer
            while name in entrants or name in PEERS:
                name += "'"
            entrants[name] = Entrant(name, function=peer if callable(peer) else _imported(peer))
        elif (name := spellings.get(str(peer).lower(), "")) and is_installed(name):
            entrants[name] = Entrant(name)
        elif name:
            raise InputError(f'{name} is not installed; in a clone of voltbound, run: pip install ".[peers]"')
        else:
            raise InputError(f"{unknown('peer', str(peer), PEERS)} (give {', '.join(PEERS)} or module:function)")
    return list(entrants.values())


def _imported(name: str) -> OwnPeer:
    module, _, attribute = name.partition(":")
    try:
        function: OwnPeer = getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"cannot load the peer {name!r}: {error}") from None
    return function
