"""The options of a solve, checked once for both Python and the command line."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ClassVar

from voltbound.analog.machine import Timing
from voltbound.analog.serial.machine import SerialMachine
from voltbound.analog.tape import Playback, Tape
from voltbound.arguments import HardwareChoice, NetworkChoice, engines_for, family_of, mismatch_of
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.digital.engines.external import ExternalDevice, check_external, is_machine, name_of
from voltbound.digital.engines.factory import ENGINES, TIMINGS, EngineFactory, usual_timing
from voltbound.digital.engines.serial import check_board, port_of
from voltbound.digital.errors import InputError
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.selection import LEONTIEF_SOLVERS, METHODS
from voltbound.digital.model.tree_model import AnyModel
from voltbound.digital.tolerances import LOOSEST_FEASIBILITY, TIGHTEST_FEASIBILITY
from voltbound.formats.solution import read_solution
from voltbound.interfaces import Engine, Machine
from voltbound.solver.workers import MOST_JOBS

WIRINGS = ("auto", "fixed")
RULES = ("strong", "plain", "printed")


@dataclass(frozen=True)
class Settings:
    """The keywords of `solve` that steer the solve itself. A bad value raises InputError."""

    engine: str | Machine | Engine
    method: str
    network: NetworkChoice
    hardware: HardwareChoice
    seed: int
    timing: str
    wiring: str
    gap: float
    abs_gap: float
    feasibility: float
    time_limit: float | None
    node_limit: int | None
    pass_limit: int | None
    rescue: bool
    presolve: bool
    cuts: bool
    soft_diodes: bool
    rules: str
    jobs: int
    gamma: float
    depth_tolerances: Sequence[float] | None
    leontief_solver: str
    start: Mapping[str, float] | None
    executor: Executor | None
    verbose: int
    tape: ClassVar[Tape | Playback | None] = None  # no keyword; `with_tape` sets it on a copy

    @classmethod
    def among(cls, arguments: Mapping[str, Any], names: Sequence[str] = ()) -> "Settings":
        """Pick the settings from the arguments of a function that takes each under its own name.

        `names` are those of the model's variables, by which a start is read from its file.
        """
        given = {field.name: arguments[field.name] for field in fields(cls)}
        if isinstance(given["start"], str | os.PathLike):
            given["start"] = read_solution(Path(given["start"]), names)[0]
        return cls(**given)

    def __post_init__(self) -> None:
        if not isinstance(self.engine, str):
            check_external(self.engine, self.jobs != 1 or self.executor is not None, self.mismatch)
        elif self.port:
            check_board(self.family, self.mismatch.hardware)
        elif self.engine not in ENGINES:
            raise InputError(f"engine must be one of {', '.join(ENGINES)}, or serial:PORT; found {self.engine!r}")
        for name, choices in (
            ("method", METHODS),
            ("timing", TIMINGS),
            ("wiring", WIRINGS),
            ("rules", RULES),
            ("leontief_solver", LEONTIEF_SOLVERS),
        ):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}; found {getattr(self, name)!r}")
        for name in ("gap", "abs_gap"):
            if not isinstance(value := getattr(self, name), Real) or not 0 <= float(value) < math.inf:
                raise InputError(f"{name} must be a finite number, 0 or more; found {value!r}")
        if not (isinstance(self.feasibility, Real) and TIGHTEST_FEASIBILITY <= self.feasibility <= LOOSEST_FEASIBILITY):
            wanted = f"a number from {TIGHTEST_FEASIBILITY:g} to {LOOSEST_FEASIBILITY:g}"
            raise InputError(f"feasibility must be {wanted}; found {self.feasibility!r}")
        for name, kind, noun in (
            ("time_limit", Real, "a number of seconds"),
            ("node_limit", Integral, "a whole number"),
        ):
            if (value := getattr(self, name)) is not None and not (isinstance(value, kind) and float(value) >= 0):
                raise InputError(f"{name} must be {noun}, 0 or more; found {value!r}")
        if not (isinstance(self.jobs, Integral) and 1 <= int(self.jobs) <= MOST_JOBS):
            raise InputError(f"jobs must be a whole number from 1 to {MOST_JOBS}; found {self.jobs!r}")
        if not (isinstance(self.verbose, Integral) and self.verbose >= 0):
            raise InputError(f"verbose must be True, False or a whole number, 0 or more; found {self.verbose!r}")
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise InputError(f"executor must be a concurrent.futures.Executor; found {self.executor!r}")
        if not (isinstance(self.gamma, Real) and 0 < self.gamma < 1):
            raise InputError(f"gamma must lie between 0 and 1; found {self.gamma!r}")
        start = {} if self.start is None else self.start
        if not (isinstance(start, Mapping) and all(isinstance(x, Real) and math.isfinite(x) for x in start.values())):
            raise InputError("start must be a .sol file, or map the names of variables to finite numbers")
        shares = () if self.depth_tolerances is None else self.depth_tolerances
        if not (isinstance(shares, Collection) and all(isinstance(x, Real) and 0 < x < math.inf for x in shares)):
            raise InputError(f"depth_tolerances must be positive numbers; found {self.depth_tolerances!r}")
        if not self.mismatch.hardware.ideal and self.engine == "highs":
            engines = engines_for(self.mismatch.hardware, self.family)
            raise InputError(
                f"highs is a digital solver, so it has no hardware or op-amps; choose the engine {engines}"
            )
        if self.pass_limit is not None and not (isinstance(self.pass_limit, Integral) and self.pass_limit >= 1):
            raise InputError(f"pass_limit must be a whole number, 1 or more; found {self.pass_limit!r}")
        if self.pass_limit is not None and (self.engine == "highs" or self.jobs != 1 or self.executor):
            raise InputError("pass_limit counts the passes of one machine, so it takes no jobs, executor or highs")
        is_analog = is_machine(self.engine) or self.port or self.engine in ("auto", "spice", "ode")
        if self.is_fixed and (self.jobs != 1 or self.executor or not is_analog):
            raise InputError(
                "fixed wiring is that of one machine, so it takes no jobs, no executor and no digital engine"
            )
        if self.is_measured and (self.jobs != 1 or self.executor):
            raise InputError("a measured controller is one processor, so it takes no jobs and no executor")
        if self.timing == "transient" and self.engine == "highs":
            engines = engines_for(self.mismatch.hardware, self.family)
            raise InputError(f"highs is a digital solver, so it has no transient; choose the engine {engines}")

    def factory(self, model: AnyModel) -> EngineFactory:
        board = SerialMachine(self.port, self.family, self.mismatch.hardware) if self.port else None
        engine = board or self.engine
        own = None if isinstance(engine, str) else ExternalDevice(engine)
        name = name_of(engine) if own else str(engine)
        soft_diodes = self.soft_diodes and self.pass_limit is None  # their passes are not those of a circuit
        timing = self.timing_for(model)
        return EngineFactory(
            name, self.family, self.rescue, self.mismatch, own, timing, soft_diodes, self.is_fixed, self.tape, board
        )

    def timing_for(self, model: AnyModel) -> Timing:
        """Resolve `auto`. A user's own machine gets the waits of `steady` unless the other timing is asked for."""
        if self.timing != "auto":
            return "transient" if self.timing == "transient" else "steady"
        return usual_timing(model, not self.mismatch.hardware.ideal) if isinstance(self.engine, str) else "steady"

    @property
    def may_be_modelled(self) -> bool:
        return self.timing == "transient" or not self.mismatch.hardware.ideal

    @property
    def is_fixed(self) -> bool:
        return self.wiring == "fixed" or bool(self.port)

    @property
    def port(self) -> str | None:
        """The device of a board, if the engine is one."""
        return port_of(self.engine)

    @property
    def is_counted(self) -> bool:
        """Whether the controller's operations are to be counted. That would slow a replay."""
        return self.may_be_modelled and not isinstance(self.tape, Playback)

    @property
    def is_measured(self) -> bool:
        return self.may_be_modelled and self.mismatch.hardware.controller == "measured"

    def with_tape(self, tape: Tape | Playback | None) -> "Settings":
        """The same settings for a solve that is recorded, or for its replay, which is silent and has no deadline."""
        other, replay = copy(self), {"verbose": 0, "time_limit": None} if isinstance(tape, Playback) else {}
        vars(other).update(replay, tape=tape)
        return other

    @cached_property
    def mismatch(self) -> Mismatch:
        return mismatch_of(self.hardware, self.seed, self.family)

    @cached_property
    def family(self) -> Family:
        """The default cannot be built, so a board has the circuit of op-amps in its place."""
        return family_of("opamp" if self.port and self.network == "voltage" else self.network)

    @property
    def options(self) -> Options:
        plain = self.rules != "strong"
        return Options(
            gap=self.gap,
            absolute_gap=self.abs_gap,
            feasibility=float(self.feasibility),
            node_limit=math.inf if self.node_limit is None else self.node_limit,
            presolve=self.presolve and not (plain or self.is_fixed),
            fixed_wiring=self.is_fixed,
            cuts=self.cuts and not (plain or self.is_fixed) and self.mismatch.hardware.max_rows == math.inf,
            plain=plain,
            printed=self.rules == "printed",
            gamma=self.gamma,
            depth_tolerances=() if self.depth_tolerances is None else tuple(map(float, self.depth_tolerances)),
            leontief_solver=self.leontief_solver,
            start=self.start,
        )
