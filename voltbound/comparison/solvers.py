"""Choose the solvers of a comparison, and run any of them through one call."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from voltbound.analog.spice.library import find_library
from voltbound.arguments import HardwareChoice, NetworkChoice, family_of, hardware_of, mismatch_of
from voltbound.circuit_tools.transient import simulate
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.comparison.peers.catalogue import PEERS, Setting, is_installed
from voltbound.comparison.solver_result import Limits, SolverResult, UnsupportedError
from voltbound.comparison.tuning import run_peer, tuned, until_timeout
from voltbound.digital.engines.external import check_external, is_machine, name_of
from voltbound.digital.engines.factory import TIMINGS
from voltbound.digital.errors import InputError, SimulationError
from voltbound.digital.methods.selection import METHODS
from voltbound.digital.model.model import Model
from voltbound.models.problem import Problem, model_of
from voltbound.models.steps import Steps, models_of
from voltbound.parsing.words import unknown
from voltbound.results.crossover import OURS
from voltbound.results.solve import Result
from voltbound.solver.api import solve
from voltbound.solver.repeated import Solver

OwnPeer: TypeAlias = Callable[[str, float, float], Mapping[str, Any]]
_ENGINES = ("spice", "ode", "highs")


@dataclass(frozen=True)
class Loaded:
    """A model in memory, with its steps if it is a loop."""

    problem: Problem
    steps: Steps | None

    @cached_property
    def models(self) -> list[Model]:
        """The model at each step, as one program."""
        model = model_of(self.problem).equivalent()
        return models_of(model, self.steps) if self.steps else [model]


class ComparedSolver(NamedTuple):
    """One solver of a comparison: voltbound with some options, a built-in peer, or a user's function."""

    name: str
    flags: dict[str, Any] | None = None  # keywords of `solve`; None for a peer
    function: OwnPeer | None = None  # only for a user's own peer
    network: str | None = None  # only where circuits are compared
    setting: Setting | None = None  # of a built-in peer, once it is tuned

    @property
    def is_own(self) -> bool:
        """Whether it runs on a user's machine or engine, which may hold a port and so cannot leave this process."""
        return bool(self.flags and not isinstance(self.flags["engine"], str))

    def with_bare_run(self, problem: Problem, outcome: SolverResult) -> SolverResult:
        """Add the figures of the circuit alone, where circuits are compared and the model has one."""
        if not (self.flags and self.network):
            return outcome
        try:
            bare = simulate(problem, **{name: self.flags[name] for name in ("engine", "network", "hardware", "seed")})
        except (SimulationError, InputError):
            return outcome
        return outcome._replace(raw_error=bare.error, settling_time=bare.settling_time, parts=bare.parts)

    @property
    def compiles(self) -> bool:
        """Whether a first run may have to compile its loops."""
        return self.flags is not None or (not self.function and PEERS[self.name].package == "numba")

    def has_iterates(self, result: SolverResult) -> bool:
        """Whether it is a modelled machine or an iterative peer, to judge by one of its results."""
        if self.flags is not None or self.function or result.status == "unsupported":
            return bool(result.modelled_seconds)
        return PEERS[self.name].iterative

    def run(self, problem: Problem, limits: Limits) -> SolverResult:
        """Solve one model in this process."""
        return self.tuned(Loaded(problem, None), limits)[1][0]

    def tuned(self, loaded: Loaded, limits: Limits) -> tuple["ComparedSolver", list[SolverResult]]:
        """The solver with the setting that suits this model best, and its result for each step."""
        try:
            if self.flags is not None or self.function:
                return self, self.run_all(loaded, limits)
            setting, results = tuned(PEERS[self.name], loaded.models, limits)
            return self._replace(setting=setting), results
        except (UnsupportedError, InputError) as refusal:
            return self, [SolverResult("unsupported", note=getattr(refusal, "cause", str(refusal)))]

    def run_all(self, loaded: Loaded, limits: Limits) -> list[SolverResult]:
        """Solve each step. A built-in peer must have been tuned."""
        problem, steps, gap = loaded.problem, loaded.steps, limits.gap
        if self.function and steps:
            raise UnsupportedError("it is given a file, and so no steps")
        if self.function and not model_of(problem).path:
            raise UnsupportedError("it is given a file, and this problem was not read from one")
        if self.function:
            return [_run_own_peer(self.function, str(model_of(problem).path), gap, limits.seconds)]
        if self.flags is None:
            return run_peer(PEERS[self.name], loaded.models, limits, self.setting or {})
        flags: dict[str, Any] = {
            "gap": gap,
            "abs_gap": gap,
            "feasibility": limits.feasibility,
            "time_limit": limits.seconds,
        }
        flags |= {"pass_limit": limits.iterations, **self.flags}
        if not steps:
            return [_result_of(solve(problem, **flags))]
        with Solver(problem, **flags) as solver:
            return until_timeout((_result_of(solver.solve(**step)) for step in steps), len(steps), limits)


def _result_of(result: Result) -> SolverResult:
    point = result.x or result.reading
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
        controller=result.controller,
        passes=result.passes if result.network else None,
        x=np.array(list(point.values())) if point else None,
    )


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
    engines: Iterable[Any] | None,
    hardware: Iterable[HardwareChoice] | None,
    methods: Iterable[str],
    seed: int,
    timing: str,
    networks: Iterable[NetworkChoice] | None = None,
) -> list[ComparedSolver]:
    """voltbound with each combination of options. The default hardware is `ideal`, and on `ode` also `bench`.

    With `networks` it is `bench` alone, and the default engine is `ode` for each circuit that it can simulate.
    """
    usual = ["auto"] if networks else [name for name in _ENGINES if name != "spice" or find_library()]
    sheets = hardware if hardware is not None else ["bench"] if networks else ["ideal", "bench"]
    kinds, families = (
        list(map(hardware_of, sheets)),
        list(map(family_of, networks or ["voltage"])),
    )
    solvers, engines = {}, usual if engines is None else engines
    for engine, family, sheet, method in product(engines, families, kinds, list(methods)):
        if engine == "auto" and networks:
            engine = "spice" if family.needs_ngspice_on(sheet) else "ode"
        own, name = not isinstance(engine, str), engine if isinstance(engine, str) else name_of(engine)
        for kind, given, known in (
            ("engine", name, (name,) if own else _ENGINES),
            ("method", method, METHODS),
            ("timing", timing, TIMINGS),
        ):
            if given not in known:
                raise InputError(f"{kind} must be one of {', '.join(known)}; found {given!r}")
        analog = is_machine(engine) or engine in ("spice", "ode")
        ideal = sheet.ideal or not analog or (hardware is None and not networks and engine == "spice")
        network = family.name if networks and analog else None
        words = [name, *[family.name] * bool(network), *[sheet.name] * (not ideal), *[method] * (method != "auto")]
        flags = {"engine": engine, "method": method, "hardware": "ideal" if ideal else _raced(sheet), "seed": seed}
        flags |= {"timing": timing if analog else "auto", "network": family if analog else "voltage"}
        if own:
            check_external(engine, False, mismatch_of(flags["hardware"], seed, family))
        label = OURS + " ".join(words)
        solvers[label] = ComparedSolver(label, flags, network=network)
    return list(solvers.values())


def _raced(sheet: Hardware) -> Hardware:
    """Both sides get the same processor, unless the hardware says otherwise."""
    return replace(sheet, controller="measured") if sheet.controller == "auto" else sheet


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
