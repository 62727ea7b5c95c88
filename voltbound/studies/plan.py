"""What a study holds fixed and what it varies, checked before any file is written."""

import hashlib
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from itertools import product
from math import inf
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from voltbound.arguments import engines_for, family_of, hardware_files, hardware_of, is_blind, mismatch_of, prepared
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import PARAMETERS
from voltbound.circuits.text import printable
from voltbound.digital.engines.external import is_machine, name_of
from voltbound.digital.engines.factory import usual_timing
from voltbound.digital.errors import InputError
from voltbound.digital.tolerances import ABSOLUTE_GAP, FEASIBILITY
from voltbound.formats.steps import steps_of
from voltbound.formats.writing import check_outputs
from voltbound.models.problem import Problem, model_of
from voltbound.solver.api import solve
from voltbound.solver.workers import MOST_JOBS, usable_cores
from voltbound.studies.fingerprint import fingerprint, identifying_parameters
from voltbound.studies.sweep import BITS, checked_sweep, families_in, own_parameters
from voltbound.studies.trial import Trial, machine_for

Problems: TypeAlias = Problem | Iterable[Problem] | Mapping[str, Problem]
Setting: TypeAlias = Mapping[str, Any]  # a value for each swept parameter
# Older fingerprints lack these options, so each enters one only where it is not its default.
_LATER_OPTIONS = {"feasibility": FEASIBILITY, "abs_gap": ABSOLUTE_GAP, "pass_limit": None, "wiring": "auto"}


class Plan:
    """The runs that a study may make. `given` has the keywords of `study`.

    Several models count as one more swept parameter, `model`. `bare` says whether a single solve also has its circuit
    simulated alone; a loop never has.
    """

    def __init__(self, problems: Problems, sweep: Any, given: Mapping[str, Any], bare: bool = True) -> None:
        self.given, self.hardware = given, hardware_of(given["hardware"])
        self.problems = _named(problems, given["demand"])
        chosen, engine, jobs = self.hardware, given["engine"], given["jobs"]
        self._base = {name: getattr(chosen, name) for name in PARAMETERS if name not in chosen.unmeasured}
        self._base |= {"base": chosen.base} if chosen.unmeasured else {}  # for a figure that the model does not give
        family = family_of(given["network"])
        self.families = families_in(sweep) or {family.name: family}
        self.swept = checked_sweep(sweep, self._base, self.families)
        self.swept |= {} if isinstance(problems, Problem) else {"model": list(self.problems)}
        self._own = own_parameters(list(self.families.values()))
        self._steps = {name: _tables(given["steps"], problem) for name, problem in self.problems.items()}
        self._bare, self._blind = bare and given["steps"] is None, is_blind(given["scaling"])
        self.jobs = jobs if jobs is not None else 1 if is_machine(engine) else usable_cores()
        self.options = {
            name: given[name] for name in ("engine", "method", "network", "gap", "time_limit", "node_limit")
        }
        self.options |= {name: given[name] for name, usual in _LATER_OPTIONS.items() if given[name] != usual}
        if engine == "highs":
            engines = engines_for(chosen, family)
            raise InputError(f"highs is a digital solver, so it has no hardware to study; choose the engine {engines}")
        _check_numbers(given["seeds"], self.jobs, given["deadline"], given["executor"])
        self._probe()

    @property
    def timings(self) -> tuple[str, ...]:
        """The timings that may run. The first holds unless a file has rows of another."""
        if self.given["timing"] != "auto":
            return (self.given["timing"],)
        nonideal = bool(self.swept.keys() - {"model", "network"}) or not self.hardware.ideal
        usual = {usual_timing(model_of(problem), nonideal) for problem in self.problems.values()}
        follows = usual == {"transient"} and isinstance(self.given["engine"], str)
        return ("transient", "steady") if follows else ("steady", "transient")

    def check_outputs(self, outputs: list[Any]) -> None:
        inputs = [file for family in self.families.values() for file in hardware_files(self.given["hardware"], family)]
        for problem in self.problems.values():
            check_outputs(problem, outputs, [*inputs, self.given["steps"]])

    def machine(self, setting: Setting) -> tuple[dict[str, Any], Family]:
        """The hardware's parameters and the circuit, with these values of the swept parameters."""
        family = self.families[setting.get("network", next(iter(self.families)))]
        own = {name: value for name, value in setting.items() if name in self._own}
        hardware = self._base | {name: value for name, value in setting.items() if name in PARAMETERS}
        hardware |= dict.fromkeys(BITS, setting["bits"]) if "bits" in setting.keys() - own.keys() else {}
        return hardware, family.with_parameters(own) if own else family

    def trial(self, setting: Setting, seed: int, timing: str) -> Trial:
        (hardware, family), model = self.machine(setting), self._model_in(setting)
        options = self.options | {"engine": self._engine(family), "network": family, "timing": timing}
        return Trial(
            self.problems[model], hardware, options, seed, self._steps[model], self.given["scaling"], self._bare
        )

    def code(self, model: str | None, network: str | None, timing: str) -> str:
        """The fingerprint of a row. With several models or circuits, it has a shared part, a dash and the row's own.

        A name that this study does not have gives the shared part and the dash alone.
        """
        swept = [*self.swept, *(BITS if "bits" in self.swept and "bits" not in self._own else ())]
        fixed = identifying_parameters(self.hardware, swept)
        named = self.options | ({} if timing == "steady" else {"timing": timing})
        named |= {"scaling": "blind"} if self._blind else {}
        named |= {} if self._bare else {"bare": False}
        named |= {"engine": _engine_name(self.given["engine"]), "network": None}
        shared = "" if model is network is None else fingerprint(None, fixed, named) + "-"
        model = next(iter(self.problems)) if model is None else model
        family = self.families.get(next(iter(self.families)) if network is None else network)
        if family is None or model not in self.problems:
            return shared
        named |= {"engine": _engine_name(self._engine(family)), "network": family.identity}
        named |= {"steps": _digest(steps)} if (steps := self._steps[model]) else {}
        return shared + fingerprint(model_of(self.problems[model]), fixed, named)

    def described(self, timing: str) -> dict[str, Any]:
        """The options as a report lists them."""
        engines = dict.fromkeys(_engine_name(self._engine(family)) for family in self.families.values())
        shown = self.options | {"engine": ", ".join(engines), "network": ", ".join(self.families)}
        return shown | {"timing": timing, "scaling": self.given["scaling"]}

    def _model_in(self, setting: Setting) -> str:
        return str(setting.get("model", next(iter(self.problems))))

    def _engine(self, family: Family) -> Any:
        if (engine := self.given["engine"]) != "auto":
            return engine
        return "spice" if family.needs_ngspice_on(self.hardware) else "ode"

    def _probe(self) -> None:
        """Solve with a time limit of 0, which refuses whatever every run would."""
        given = self.given
        for network in self.families:
            for values in ({}, *({name: value} for name in self.swept for value in self.swept[name])):
                hardware, family = self.machine({"network": network} | values)
                mismatch_of(hardware, given["seed"], family)
        limit = given["time_limit"]
        probe: dict[str, Any] = {
            "time_limit": 0 if limit is None or (isinstance(limit, int | float) and limit >= 0) else limit
        }
        probe |= {"jobs": self.jobs, "executor": given["executor"]} if is_machine(given["engine"]) else {}
        for model, network in product(self.problems, self.families):
            trial = self.trial({"model": model, "network": network}, given["seed"], given["timing"])
            options = trial.options | probe | {"engine": machine_for(trial.options["engine"], self._base, trial.seed)}
            options |= {"steps": {name: table[:1] for name, table in trial.steps.items()}} if trial.steps else {}
            solve(trial.problem, hardware=self._base, seed=trial.seed + given["seeds"] - 1, **options)


def _named(problems: Problems, demand: float | None) -> dict[str, Problem]:
    if isinstance(problems, Mapping):
        names, models = [str(name) for name in problems], [prepared(one, demand) for one in problems.values()]
    else:
        several = isinstance(problems, Iterable) and not isinstance(problems, str)
        given: Any = problems if several else [problems]
        models = [prepared(one, demand) for one in given]
        paths = [model_of(one).path or f"model {k}" for k, one in enumerate(models, 1)]
        short = [Path(path).name for path in paths]
        names = [name if short.count(name) == 1 else path for name, path in zip(short, paths, strict=True)]
    names = [printable(name).strip() for name in names]
    if not names:
        raise InputError("there is no model to study")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the model {twice[0]!r} is given twice")
    return dict(zip(names, models, strict=True))


def _tables(given: Any, problem: Problem) -> dict[str, Any] | None:
    """The steps as arrays, since a worker on a cluster may not have their file."""
    if given is None:
        return None
    steps = steps_of(given, problem)
    return {vector: np.array([step[vector] for step in steps]) for vector in sorted(steps[0])}


def _digest(tables: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [(name, hashlib.sha256(table.astype("<f8").tobytes()).hexdigest()) for name, table in tables.items()]


def _engine_name(engine: Any) -> str:
    return engine if isinstance(engine, str) else name_of(engine) if is_machine(engine) else "made by a function"


def _check_numbers(seeds: Any, jobs: Any, deadline: Any, executor: Any) -> None:
    if not (isinstance(seeds, Integral) and int(seeds) >= 1):
        raise InputError(f"seeds must be a whole number, 1 or more; found {seeds!r}")
    if not (isinstance(jobs, Integral) and 1 <= int(jobs) <= MOST_JOBS):
        raise InputError(f"jobs must be a whole number from 1 to {MOST_JOBS}; found {jobs!r}")
    if not (deadline is None or (isinstance(deadline, Real) and 0 < float(deadline) < inf)):
        raise InputError(f"deadline must be a finite number of seconds above 0; found {deadline!r}")
    if not (executor is None or isinstance(executor, Executor)):
        raise InputError(f"executor must be a concurrent.futures.Executor; found {executor!r}")
